"""The outcome of a fit, as users hold it."""

import json
from dataclasses import asdict, dataclass
from numbers import Integral
from pathlib import Path
from typing import Any

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path
from rbwave.fitting.findings import FitFindings, diagnostics_of
from rbwave.machine import require_memory

_SUFFIXES = ".html", ".htm", ".json", ".png", ".svg", ".pdf"


def check_report_path(path: PathLike) -> str:
    """The suffix."""
    if (suffix := Path(path).suffix.lower()) not in _SUFFIXES:
        raise InputError(f"{path}: a fit is saved as .html, .json, .png, .svg or .pdf; change the extension")
    return suffix


@dataclass(frozen=True)
class Fit(FitFindings):
    def sample(self, n: int, seed: int = 0) -> dict[str, Array]:
        """Draw from the parameters' posterior, for a uniform prior on the trained range."""
        for name, value, least in (("n", n, 1), ("seed", seed, 0)):
            if not isinstance(value, Integral) or isinstance(value, bool) or value < least:
                raise InputError(f"sample: {name}={value!r} is no whole number of at least {least}; give one")
        require_memory(4 * n * (len(self.parameters) + 1), f"sample: {n:,} draws", "take fewer")
        posterior = diagnostics_of(self).posterior
        return dict(zip(self.parameters, posterior.misfit.place(posterior.sample(n, seed)).T.copy(), strict=False))

    def to_dict(self) -> dict[str, Any]:
        """What ``rbwave fit --json`` prints."""
        return asdict(self)

    def to_html(self) -> str:
        from rbwave.fitting.report.page import fit_page

        return fit_page(self)

    def _repr_html_(self) -> str:
        from rbwave.output.pages.rendering import framed

        return framed(self.to_html())

    def save(self, path: PathLike) -> None:
        """Write a report (.html), the numbers (.json), or the data over the model (.png, .svg or .pdf)."""
        if (suffix := check_report_path(path)) in _SUFFIXES[:3]:
            text = json.dumps(self.to_dict(), indent=2) + "\n" if suffix == ".json" else self.to_html()
            with atomic_path(path) as temporary:
                temporary.write_text(text, encoding="utf-8", errors="backslashreplace")
        else:
            from rbwave.fitting.report.page import save_picture

            save_picture(self, path)
