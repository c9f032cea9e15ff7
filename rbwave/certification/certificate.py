"""The outcome of a certification, as users hold it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

from rbwave.certification.certification_findings import CertificationFindings, PlottedSample
from rbwave.models.trained import evaluator_of
from rbwave.output.saving import Reportable


@dataclass(frozen=True, eq=False)
class Certificate(CertificationFindings, Reportable):
    """A certificate holds what `rbwave.certify` found. It is true if it passed, and a notebook displays its report.

    Attributes
    ----------
    passed : bool
        Whether no sample has a violation. A model that missed its tolerance passes if its bounds are true.
    samples : tuple[Sample, ...]
        The checked points, in increasing order.
    truth_checks : tuple[TruthCheck, ...]
        The checks of the truth model itself, at the first and the last sample.
    mesh_note : str
        A warning if the mesh is so coarse that the bounds mislead, and otherwise empty.
    timings : Timings
        How long training, a truth solve and a query take.
    seed : int
        The seed of the random points.
    versions : dict[str, str]
        The versions of rbwave and of its libraries.
    command : str
        The call or the command that repeats this certification.
    model : Model
        A copy of the checked model.
    """

    _plotted: PlottedSample = field(repr=False)

    def __bool__(self) -> bool:
        return self.passed

    def to_dict(self) -> dict[str, Any]:
        """Convert the certificate to plain data.

        Returns
        -------
        dict
            What ``rbwave certify --json`` prints. Numbers that are not finite are None.
        """
        training = evaluator_of(self.model).contents.training
        data = {
            "passed": self.passed,
            "samples": [asdict(sample) for sample in self.samples],
            "truth_checks": [asdict(check) for check in self.truth_checks],
            "mesh_note": self.mesh_note,
            "model": self.model.info(),
            "greedy": {"points": training.points, "errors": training.errors, "loose_bounds": training.loose_bounds},
            "timings": asdict(self.timings),
            "seed": self.seed,
            "versions": self.versions,
            "command": self.command,
        }
        return json.loads(json.dumps(data), parse_constant=lambda name: None)

    def to_html(self) -> str:
        """Render the report. Its picture of the wave takes one more truth solve.

        Returns
        -------
        str
            One self-contained page, without scripts.
        """
        from rbwave.certification.report.page import render

        return render(self, self._plotted)
