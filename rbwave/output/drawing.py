"""What all pictures share: a figure whose labels stay text, readable axes, and writing."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.ft2font import FT2Font
from matplotlib.ticker import FuncFormatter, MaxNLocator

from rbwave.arrays import Array
from rbwave.files import PathLike, atomic_path
from rbwave.output.labels import engineering_exponent, power_of_ten, with_unit
from rbwave.output.saving import PICTURE_SUFFIXES, check_output_path

INK = "#1c2430"
GREY = "#6b7480"
LIGHT_GREY = "#9aa2ad"
BLUE = "#1f5fa8"
ORANGE = "#d9730d"
GREEN = "#1d7f57"
RED = "#c2182b"
PURPLE = "#8746b0"
WAVE_COLOURS = "RdBu_r"
#: Without a date, the same picture gives the same bytes.
_METADATA: dict[str, Any] = {
    "png": None,
    "svg": {"Date": None, "Creator": None, "Type": None, "Format": None},
    "pdf": {"CreationDate": None},
}

LegendEntry = tuple[Artist, str]


@contextmanager
def _ignore_missing_glyphs() -> Iterator[None]:
    """A letter that no installed font has is drawn as a box, which says all that a warning would."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from|Matplotlib currently does not support")
        yield


class Picture(Figure):
    """This figure does not warn of missing letters, and a notebook displays it without pyplot."""

    def draw(self, renderer: Any) -> None:
        with _ignore_missing_glyphs():
            super().draw(renderer)

    def get_tightbbox(self, *args: Any, **options: Any) -> Any:
        with _ignore_missing_glyphs():
            return super().get_tightbbox(*args, **options)

    def _repr_png_(self) -> bytes:
        return figure_bytes(self, "png", dpi=100)


def new_figure(width: float, height: float, figure: Figure | None = None) -> Figure:
    """Return an empty figure of this size in inches, or resize the given one."""
    if figure is None:
        figure = Picture()
        FigureCanvasAgg(figure)
    figure.set_size_inches(width, height)
    figure.set_layout_engine("compressed")
    return figure


def show_figure(draw: Callable[[Figure], Figure]) -> Figure:
    """Let ``draw`` fill a figure of pyplot, and show it if there is a display."""
    from matplotlib import pyplot
    from matplotlib.backends import BackendFilter, backend_registry

    figure = draw(pyplot.figure(FigureClass=Picture))
    if pyplot.get_backend().lower() in backend_registry.list_builtin(BackendFilter.NON_INTERACTIVE):
        pyplot.close(figure)
    else:
        pyplot.show()
    return figure


def figure_bytes(figure: Figure, kind: str, dpi: int = 150) -> bytes:
    stream = io.BytesIO()
    with _ignore_missing_glyphs(), matplotlib.rc_context({"svg.hashsalt": "rbwave"}):
        figure.savefig(stream, format=kind, dpi=dpi, metadata=_METADATA[kind])
    return stream.getvalue()


def save_figure(figure: Figure, path: PathLike) -> None:
    kind = check_output_path(path, "a plot", PICTURE_SUFFIXES).removeprefix(".")
    with atomic_path(path) as temporary:
        temporary.write_bytes(figure_bytes(figure, kind))


@cache
def _code_points(font_file: str) -> frozenset[int]:
    with suppress(OSError, RuntimeError):
        return frozenset(FT2Font(font_file).get_charmap())
    return frozenset()


@cache
def _family_with(letter: str) -> str | None:
    """Return an installed font for a letter that the default font lacks, or else None."""
    if ord(letter) in _code_points(font_manager.findfont(font_manager.FontProperties())):
        return None
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal" and font.weight == 400)
    for font in sorted(upright, key=lambda font: ("Sans" not in font.name, "Mono" in font.name, font.name)):
        if not font.name.startswith("Last") and "Emoji" not in font.name and ord(letter) in _code_points(font.fname):
            return font.name
    return None


def verbatim(text: str) -> dict[str, Any]:
    """Return the properties with which Matplotlib prints ``text`` as it is."""
    extra = {_family_with(letter) for letter in text if not letter.isascii()}
    family = [*matplotlib.rcParams["font.family"], *sorted(filter(None, extra))]
    return {"parse_math": False, "usetex": False, "family": family}


def add_title(figure: Figure, *lines: str) -> None:
    """Add a title that is wrapped to the figure's width. The figure grows taller to make room."""
    width, height = figure.get_size_inches()
    wrapped = [part for line in lines for part in textwrap.wrap(line, int(10 * width))]
    if wrapped:
        text = "\n".join(wrapped)
        figure.suptitle(text, fontsize=11, color=INK, **verbatim(text))
        figure.set_size_inches(width, height + 0.1 + 0.2 * len(wrapped))


def add_note(figure: Figure, note: str) -> None:
    """Add a warning along the bottom. The figure grows taller to make room."""
    width, height = figure.get_size_inches()
    if lines := textwrap.wrap(note, int(12 * width)):
        figure.supxlabel("\n".join(lines), fontsize=9, color=RED, weight="bold", **verbatim(note))
        figure.set_size_inches(width, height + 0.1 + 0.17 * len(lines))


def legend_height(entries: int, columns: int) -> float:
    """Return the height in inches."""
    return 0.1 + 0.2 * math.ceil(entries / columns)


def add_legend(figure: Figure | SubFigure, entries: Sequence[LegendEntry], columns: int) -> None:
    """Add a legend below the axes. A whole figure grows taller to make room."""
    handles = [handle for handle, _ in entries]
    legend = figure.legend(
        handles, ["-"] * len(entries), loc="outside lower center", ncols=columns, frameon=False, fontsize=9
    )
    # The labels are set afterwards, because Matplotlib drops those that start with an underscore.
    for text, (_, label) in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, **verbatim(label))
    if isinstance(figure, Figure):
        figure.set_figheight(figure.get_figheight() + legend_height(len(entries), columns))


def peak_of(values: Array) -> float:
    """Return the largest finite magnitude as a scale, which is 1 if all values vanish."""
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values))) or 1.0


def label_axis(axis: Axis, name: str, size: float, ticks: int = 5, unit: str | None = None) -> None:
    """Number an axis whose values reach ``size``. Their power of ten, a multiple of 3, goes in the label."""
    exponent = engineering_exponent(size)
    axis.set_major_locator(MaxNLocator(ticks, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value / 10.0**exponent + 0.0:.10g}".replace("-", "−")))
    factor = with_unit(f"×{power_of_ten(exponent)}" if exponent else "", unit)
    text = f"{name} ({factor})".strip() if factor else name
    axis.set_label_text(text, **verbatim(text))
    axis.set_tick_params(labelsize=9, color=GREY)


def open_frame(axes: Axes) -> None:
    """Give the axes the style of a line plot: two spines and a light grid."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(GREY)
    axes.grid(color="#e6e9ed", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9, color=GREY)
