"""The outcome of a certification."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from rbwave.certification.certification_findings import CertificationFindings, PlottedSample
from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path, check_writable
from rbwave.models.trained import evaluator_of


@dataclass(frozen=True, eq=False)
class Certificate(CertificationFindings):
    """It is true if it passed. In a notebook it displays as the report."""

    _pictured: PlottedSample = field(repr=False)

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        """What ``rbwave certify --json`` prints. Figures that are not finite are None."""
        training = evaluator_of(self.model).contents.training
        data = {
            "passed": self.passed,
            "samples": [asdict(sample) for sample in self.samples],
            "truth_checks": [asdict(check) for check in self.truth_checks],
            "mesh_note": self.mesh_note,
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

        return render(self, self._pictured)

    def save(self, path: PathLike) -> None:
        """Write the report as one self-contained ``.html`` page, or its data as ``.json``."""
        check_report_path(path)
        text = json.dumps(self.to_dict(), indent=2) if Path(path).suffix.lower() == ".json" else self.to_html()
        with atomic_path(path) as temporary:
            temporary.write_text(text, encoding="utf-8")

    def _repr_html_(self) -> str:
        from rbwave.output.pages.rendering import framed

        return framed(self.to_html())


def check_report_path(path: PathLike) -> None:
    if Path(path).suffix.lower() not in (".html", ".htm", ".json"):
        raise InputError(f"{path}: a report is a .html or a .json file; change the extension")
    check_writable(path)
