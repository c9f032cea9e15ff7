"""The interface behind which each kind of geometry is shown, described and checked.

To add a kind, implement `GeometryHandler`, and enter the class in `rbwave.output.geometries.handler_table`.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rbwave.output.labels import shortened
from rbwave.output.views.view import Note, WaveView
from rbwave.problem.acquisition.receivers import QUANTITIES
from rbwave.problem.protocol import WaveProblem
from rbwave.truth.waves import Adjoint

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rbwave.output.geometries.load_balance import LoadBalance


_MAX_LIST_LENGTH = 300


def recording_facts(problem: WaveProblem) -> Iterator[tuple[str, str]]:
    """Yield a report's lines on the shots, and on the receivers that record a derivative in time."""
    if problem.shots:
        yield "Shots", shortened(", ".join(problem.shots), _MAX_LIST_LENGTH)
    for derivative, quantity in enumerate(QUANTITIES):
        names = [receiver.name for receiver in problem.receivers if receiver.derivative == derivative]
        if derivative and names:
            yield f"{quantity.capitalize()} is recorded by", shortened(", ".join(names), _MAX_LIST_LENGTH)


@dataclass(frozen=True)
class ReportPhrases:
    """A report's sentences take these phrases from the geometry."""

    #: This completes "norms over ...".
    domain: str
    #: This completes "weighted by ...".
    weight: str
    #: The discretization error is the distance from this.
    exact_solution: str
    #: This is the subject and the verb of "... reduces the discretization error".
    refinement: str
    #: This completes "whether ... describe the real object".
    inputs: str
    #: This sentence stands below the table of materials.
    overlaps: str = ""


class GeometryHandler(ABC):
    """A handler serves one problem. The defaults suit a geometry that has nothing to draw, and no walls."""

    @abstractmethod
    def view(self, wave: Any, note: Note) -> WaveView:
        """Return the object through which users evaluate and save a `Wave` of this problem."""

    @abstractmethod
    def phrases(self) -> ReportPhrases:
        """Return the phrases for the report."""

    @abstractmethod
    def facts(self) -> Iterator[tuple[str, str]]:
        """Yield a label and a text for each line that describes the equation and its domain in the report."""

    @abstractmethod
    def data_functions(self) -> list[Any]:
        """Return the shapes and the wavelets that the sources and the initial data consist of."""

    @abstractmethod
    def load_balance(self, adjoint: Adjoint) -> "LoadBalance":
        """Return the quadrature that checks the truth model's load."""

    def summary(self) -> dict[str, str]:
        """Return, by label, the lines that ``rbwave info`` prints below the mesh."""
        return {}

    def materials(self) -> list[list[str]]:
        """Return the table of materials: a header and its rows, or nothing."""
        return []

    def figures(self, solve: Callable[[], Any], note: str) -> Iterator[tuple[str, "Figure"]]:
        """Yield the report's "sketch" of the problem, and as "wave" snapshots of the `Wave` that ``solve`` returns."""
        return iter(())

    def echoing_walls(self, point: Mapping[str, float] | None) -> list[str]:
        """Return the walls that are closed by default and echo into a trace, at the point or anywhere in the range."""
        return []
