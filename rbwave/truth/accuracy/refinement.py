"""One adaptive loop chooses every truth model's mesh: solve, estimate, refine."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from rbwave.arrays import Array
from rbwave.errors import ConvergenceError, InputError
from rbwave.progress import task
from rbwave.truth.accuracy.error_samples import ErrorSamples, distinct

Mesh = TypeVar("Mesh")

#: Estimates on two meshes count as the same within this factor.
_SAME_ERROR = 1.25
#: The solves at all interior points together may have this many unknowns.
_INTERIOR_UNKNOWNS = 6e6
_MAX_INTERIOR_POINTS = 7


@dataclass(frozen=True, eq=False)
class Trial(Generic[Mesh]):
    """This pairs a candidate mesh with the errors that have been measured on it."""

    mesh: Mesh
    samples: ErrorSamples


def interior_count(unknowns: float) -> int:
    """Return at how many points inside the range the error of a mesh with this many unknowns is measured."""
    return int(min(max(_INTERIOR_UNKNOWNS / unknowns, 1), _MAX_INTERIOR_POINTS))


class Refinement(ABC, Generic[Mesh]):
    """A subclass gives a truth model's rules for choosing its mesh, and `run` applies them.

    ``ends`` (2, parameter) holds the lower and upper limits of the parameters. A mesh passes if its error is at most
    ``target`` throughout that range. Each mesh is first screened at the parameter points ``guides`` (point, parameter).
    Only one that passes there is searched for larger errors, and its worst point then joins the guides.
    """

    def __init__(self, ends: Array, target: float, guides: Array) -> None:
        self.ends = ends
        self.target = target
        self.guides = guides

    @abstractmethod
    def first(self) -> Trial[Mesh]:
        """Return the mesh that the data's spectrum suggests."""

    @abstractmethod
    def following(self, trials: Sequence[Trial[Mesh]]) -> Trial[Mesh] | None:
        """Return the next mesh to try, or None to end the loop."""

    @abstractmethod
    def check_points(self, mesh: Mesh) -> Array:
        """Return the points from which the search for this mesh's largest error starts."""

    def best(self, trials: Sequence[Trial[Mesh]]) -> Trial[Mesh]:
        """Return the last mesh if it passes, and otherwise the first one after which the error stagnated.

        The error has stagnated if the estimates on all later meshes agree with this mesh's within `_SAME_ERROR`.
        """
        last = trials[-1].samples.largest
        for number, trial in enumerate(trials if last > self.target else ()):
            estimates = [later.samples.errors.clip(self.target, 1.0) for later in trials[number:]]
            if all(
                (other / estimates[0]).max() < _SAME_ERROR and (estimates[0] / other).max() < _SAME_ERROR
                for other in estimates
            ):
                return trial
        return trials[-1]

    def search(self, trial: Trial[Mesh]) -> None:
        """Look for the largest error of a mesh over the whole range."""
        trial.samples.search(self.ends, self.check_points(trial.mesh), self.target)

    def run(self) -> Trial[Mesh]:
        """Return the chosen mesh, with its error measured over the whole range."""
        trials: list[Trial[Mesh]] = []
        with task("Choosing the mesh"):
            trial: Trial[Mesh] | None = self.first()
            try:
                while trial is not None:
                    trial.samples.at(self.guides)
                    if trial.samples.largest <= self.target:
                        self.search(trial)
                        self.guides = distinct(self.guides, trial.samples.worst_point[None])
                    trials.append(trial)
                    trial = self.following(trials)
            except (ConvergenceError, InputError):
                # Round-off or memory ends the loop at the meshes so far.
                if not trials:
                    raise
            chosen = self.best(trials)
            if chosen.samples.largest > self.target:
                self.search(chosen)
        return chosen
