"""The rendering of templates. All text is escaped, and a page has no script and fetches nothing."""

import base64
import datetime
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from rbwave.output import labels
from rbwave.output.drawing import figure_bytes

#: A figure on a page is so many inches wide.
WIDTH = 6.6


@contextmanager
def page_style() -> Iterator[None]:
    """Draw within this, so that a page looks the same whatever style the caller has set."""
    with np.errstate(all="ignore"), matplotlib.style.context("default"):
        yield


def embedded(figure: Figure, kind: str = "svg") -> str:
    """Return the figure as a data URL."""
    media = "svg+xml" if kind == "svg" else kind
    return f"data:image/{media};base64,{base64.b64encode(figure_bytes(figure, kind, dpi=130)).decode()}"


def _formatted(text: Callable[[float], str], value: float | None) -> str:
    return text(value) if value is not None and math.isfinite(value) else "–"


def _seconds(value: float) -> str:
    size, unit = (1.0, "s") if value >= 1 else (1e-3, "ms") if value >= 1e-3 else (1e-6, "µs")
    return f"{labels.quantity(value / size, 3)}\u00a0{unit}"


#: Bounds are rounded outwards, so that they still hold as printed.
_FILTERS: dict[str, Callable[[float], str]] = {
    "figure": lambda value: f"{value:.4e}",
    "at_most": lambda value: f"{labels.round_up(value, 5):.4e}",
    "at_least": lambda value: f"{labels.round_down(value, 5):.4e}",
    "ratio": lambda value: f"{value:.4f}" if value < 10 else f"{value:.3g}",
    "percent": labels.percent,
    "percent_at_most": lambda value: labels.percent(labels.round_up(value)),
    "quantity": lambda value: labels.quantity(value, 7),
    "seconds": _seconds,
    "count": lambda value: f"{value:,}",
}


def render_page(package: str, template: str, /, **values: Any) -> str:
    """Fill a template of that package, which may extend ``frame.html`` and import ``parts.html``."""
    environment = jinja2.Environment(
        loader=jinja2.ChoiceLoader([jinja2.PackageLoader(name, ".") for name in (package, "rbwave.output.pages")]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: partial(_formatted, text) for name, text in _FILTERS.items()}
    date = datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC")
    return environment.get_template(template).render(values, date=date)
