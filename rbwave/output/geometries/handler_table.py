"""The one place that lists the kinds of geometry."""

from collections.abc import Callable
from typing import Any

from rbwave.output.geometries.box_handler import BoxHandler
from rbwave.output.geometries.handler import GeometryHandler
from rbwave.output.geometries.matrix_handler import MatrixHandler
from rbwave.problem.geometry.interface import BoxGeometry, NoGeometry
from rbwave.problem.protocol import WaveProblem

_HANDLERS: dict[str, Callable[[Any], GeometryHandler]] = {BoxGeometry.kind: BoxHandler, NoGeometry.kind: MatrixHandler}


def handler_for(problem: WaveProblem) -> GeometryHandler:
    return _HANDLERS[problem.geometry.kind](problem)
