"""The handler of problems in a box. Matplotlib and SciPy are imported only where they are needed."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from rbwave.errors import InputError
from rbwave.output.geometries import box_description
from rbwave.output.geometries.handler import GeometryHandler, ReportPhrases, recording_facts
from rbwave.output.views.box_field import Field
from rbwave.output.views.view import Note
from rbwave.problem.mesh_table import STEPPING
from rbwave.problem.problem import Problem
from rbwave.truth.waves import Adjoint, BoxWave, of_shot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from rbwave.output.geometries.load_balance import LoadBalance


@dataclass(frozen=True)
class BoxHandler(GeometryHandler):
    problem: Problem

    def view(self, wave: BoxWave, note: Note) -> Field:
        return Field(wave, note)

    def phrases(self) -> ReportPhrases:
        weight = "(first layer's speed / local speed)²"
        if self.problem.method == STEPPING:
            mass = "compressibility 1/(ρc²)" if self.problem.wave == "pressure" else "density"
            weight = f"the local {mass} over that of the first material, both at the middle of the range"
        return ReportPhrases(
            domain="the whole box",
            weight=weight,
            exact_solution="the exact solution of the wave equation (the PDE)",
            refinement="a finer mesh or a higher degree reduces",
            inputs="the equation, the walls and the data",
            overlaps="Regions cover the layers and earlier regions." if self.problem.regions else "",
        )

    def facts(self) -> Iterator[tuple[str, str]]:
        yield from box_description.facts(self.problem)
        yield from recording_facts(self.problem)

    def data_functions(self) -> list[Any]:
        return [function for term in self.problem.terms for function in (term.shape, term.wavelet)]

    def load_balance(self, adjoint: Adjoint) -> "LoadBalance":
        from rbwave.output.geometries.load_balance import BoxLoadBalance

        return BoxLoadBalance(self.problem, adjoint)

    def materials(self) -> list[list[str]]:
        return box_description.materials(self.problem)

    def figures(self, solve: Callable[[], BoxWave], note: str) -> Iterator[tuple[str, "Figure"]]:
        from rbwave.output.pictures.wave_pictures import snapshot_figure
        from rbwave.output.sketches.sketch import sketch_figure

        yield "sketch", sketch_figure(self.problem)
        # The whole wave may not fit in memory.
        with suppress(InputError):
            yield "wave", snapshot_figure(of_shot(solve(), next(iter(self.problem.shots), "")), titled=False, note=note)

    def echoing_walls(self, point: Mapping[str, float] | None) -> list[str]:
        from rbwave.truth.accuracy.echoes import echoing_walls

        return list(echoing_walls(self.problem, point))
