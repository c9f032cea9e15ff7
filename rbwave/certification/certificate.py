"""The outcome of a certification."""

import html
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path, check_writable
from rbwave.models.trained import Model, evaluator_of


@dataclass(frozen=True)
class TraceCheck:
    """One receiver at one point. All figures are L2 norms over time."""

    name: str
    norm: float
    true_error: float
    error_upper: float


@dataclass(frozen=True)
class Sample:
    """One checked point. Errors are absolute, in the same norm as ``norm``. A broken model gives NaN."""

    parameters: dict[str, float]
    #: Why this point: "end", "largest bound" or "random".
    chosen_as: str
    norm: float
    error_lower: float
    true_error: float
    error_upper: float
    error_upper_l2: float
    #: The reduced solution against the PDE, and whether that is a "series" value, a "lower bound" or an "estimate".
    pde_error: float | None
    pde_error_kind: str | None
    #: The truth model against the PDE.
    discretization_error: float | None
    traces: tuple[TraceCheck, ...]
    #: What is wrong at this point, in words.
    violations: tuple[str, ...]

    @property
    def effectivity(self) -> float:
        return self.error_upper / self.true_error if self.true_error > 0 else float("inf")


@dataclass(frozen=True)
class Timings:
    """Seconds. The training's were measured when it ran, and the others during certification."""

    offline: float
    truth_solve: float
    query: float
    query_in_batch: float
    #: The number of queries from which training costs less than truth solves, if there is one.
    break_even_queries: int | None


@dataclass(frozen=True, eq=False)
class Certificate:
    """It is true if it passed. In a notebook it displays as the report."""

    #: No sample has a violation. A model that missed its tolerance passes if its bounds are true.
    passed: bool
    samples: tuple[Sample, ...] = field(repr=False)
    timings: Timings = field(repr=False)
    seed: int
    versions: dict[str, str] = field(repr=False)
    #: What repeats this certification.
    command: str = field(repr=False)
    model: Model = field(repr=False)
    #: The number of the sample that pictures show, and its traces (receiver, sample) in the truth and reduced models.
    _pictured: int = field(repr=False)
    _truth_traces: Array = field(repr=False)
    _reduced_traces: Array = field(repr=False)

    def __bool__(self) -> bool:
        return self.passed

    def _pictured_wave(self) -> Any:
        """The truth solution at the pictured sample. It raises `InputError` if that cannot fit in memory."""
        point = np.array(list(self.samples[self._pictured].parameters.values()))
        return evaluator_of(self.model).truth.solve(point).wave

    def to_dict(self) -> dict[str, Any]:
        """What ``rbwave certify --json`` prints. Figures that are not finite are None."""
        training = evaluator_of(self.model).contents.training
        data = {
            "passed": self.passed,
            "samples": [asdict(sample) for sample in self.samples],
            "model": self.model.info(),
            "greedy": {
                "points": training.points,
                "errors": training.errors,
                "loose_bounds": training.loose_bounds,
            },
            "timings": asdict(self.timings),
            "seed": self.seed,
            "versions": self.versions,
            "command": self.command,
        }
        return json.loads(json.dumps(data), parse_constant=lambda name: None)

    def to_html(self) -> str:
        from rbwave.certification.report.page import render

        return render(self)

    def save(self, path: PathLike) -> None:
        """Write the report as one self-contained ``.html`` page, or its data as ``.json``."""
        check_report_path(path)
        text = json.dumps(self.to_dict(), indent=2) if Path(path).suffix.lower() == ".json" else self.to_html()
        with atomic_path(path) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def _repr_html_(self) -> str:
        # In a frame, so that the page's styles leave the notebook's alone.
        return (
            f'<iframe sandbox srcdoc="{html.escape(self.to_html())}" style="width:100%;height:80vh;border:0"></iframe>'
        )


def check_report_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm", ".json"):
        raise InputError(f"{path}: a report is a .html or a .json file; change the extension")
    check_writable(path)
