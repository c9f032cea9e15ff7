"""Filling the report's template. It escapes all text, and the page has no script and fetches nothing."""

import base64
import datetime
import json
import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jinja2
import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from rbwave.certification.certificate import Certificate
from rbwave.certification.report import error_plots
from rbwave.certification.report.trace_checks import MOST_PLOTTED, receiver_rows, trace_check_figure
from rbwave.errors import InputError
from rbwave.models.trained import evaluator_of
from rbwave.output import labels
from rbwave.output.drawing import figure_bytes
from rbwave.output.sketch import sketch_figure
from rbwave.output.snapshots import snapshot_figure

_MOST_RECEIVER_ROWS = 40
_MOST_PROBLEM_LETTERS = 6000


def _embedded(figure: Figure, kind: str = "svg") -> str:
    media = "svg+xml" if kind == "svg" else kind
    return f"data:image/{media};base64,{base64.b64encode(figure_bytes(figure, kind, dpi=130)).decode()}"


def _formatted(text: Callable[[float], str], value: float | None) -> str:
    return text(value) if value is not None and math.isfinite(value) else "–"


def _seconds(value: float) -> str:
    size, unit = next(pair for pair in ((1.0, "s"), (1e-3, "ms"), (1e-6, "µs")) if value >= pair[0] or pair[1] == "µs")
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


def _pictures(certificate: Certificate) -> dict[str, str]:
    model = certificate.model
    pictures = {
        "sketch": _embedded(sketch_figure(model.problem, titled=False)),
        "enclosure": _embedded(error_plots.enclosure_figure(certificate)),
        "effectivity": _embedded(error_plots.effectivity_figure(certificate)),
        "greedy": _embedded(error_plots.greedy_figure(certificate)),
    }
    if len(model.parameters) > 1:
        pictures["maps"] = _embedded(error_plots.error_maps(certificate))
    if model.problem.receivers:
        pictures["traces"] = _embedded(trace_check_figure(certificate))
    try:
        wave = certificate._pictured_wave()
    except InputError:
        return pictures
    return pictures | {"wave": _embedded(snapshot_figure(wave, titled=False), "png")}


def _against_pde(certificate: Certificate) -> dict[str, Any] | None:
    """The largest errors over the PDE's norm, of the truth model and of the reduced one."""
    model = certificate.model
    known = [each for each in certificate.samples if each.pde_error is not None and math.isfinite(each.pde_error)]
    found = [
        ((each.discretization_error or 0.0) / math.hypot(each.norm, each.pde_error or 0.0), each.pde_error_kind)
        for each in known
        if math.isfinite(each.norm)
    ]
    if model.discretization_error is not None:
        found.append((model.discretization_error, model.info()["discretization_error_kind"]))
    if not found:
        return None
    truth, kind = max(found, key=lambda pair: pair[0])
    return {"truth": truth, "kind": kind, "whole": min(1.0, math.hypot(truth, model.max_relative_error))}


def _problem_text(problem_json: str) -> str:
    """The stored problem, one table on a line."""
    tables = json.loads(problem_json)
    text = "\n".join(f"{key}: {json.dumps(value, ensure_ascii=False)}" for key, value in tables.items() if value)
    return labels.shortened(text, _MOST_PROBLEM_LETTERS)


def render(certificate: Certificate) -> str:
    model = certificate.model
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("rbwave.certification.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {name: partial(_formatted, text) for name, text in _FILTERS.items()}
    # The report looks the same whatever style the caller has set.
    with np.errstate(all="ignore"), matplotlib.style.context("default"):
        pictures, receivers = _pictures(certificate), receiver_rows(certificate)
    visible = [each.effectivity for each in certificate.samples if each.true_error >= model.tol * each.norm / 10]
    return environment.get_template("page.html").render(
        certificate=certificate,
        samples=certificate.samples,
        failed=[(number, sample) for number, sample in enumerate(certificate.samples, 1) if sample.violations],
        model=model,
        info=model.info(),
        problem=model.problem,
        problem_text=_problem_text(evaluator_of(model).contents.problem_json),
        training=evaluator_of(model).contents.training,
        pde=_against_pde(certificate),
        pictures=pictures,
        pictured=labels.point_text(certificate.samples[certificate._pictured].parameters),
        effectivity=max(visible, default=None),
        receivers=sorted(receivers, key=lambda row: row.holds)[:_MOST_RECEIVER_ROWS],
        most_plotted=MOST_PLOTTED,
        most_maps=error_plots.MOST_MAPS,
        point_text=labels.point_text,
        speed_range=labels.speed_range,
        date=datetime.datetime.now(datetime.UTC).strftime("%Y-%m-%d %H:%M UTC"),
    )
