"""Which problems the layered solver covers. This imports no compiled code."""

from rbwave.problem.acquisition.wavelets import StoredWavelet
from rbwave.problem.geometry.shapes import Gaussian, PlaneWave, Point
from rbwave.problem.geometry.walls import wall_names
from rbwave.problem.physics import Physics


def obstacle(problem: object) -> str | None:
    """Return what keeps the layered solver from a problem, with its key, or None if it applies."""
    if not isinstance(problem, Physics):
        return "a problem of matrices"
    for region in problem.regions:
        return f"the region {region.key}"
    for layer in problem.layers:
        if layer.material.grids:
            return f"a grid in {layer.key}"
    side_walls = dict(zip(wall_names(problem.dimension)[:-2], sum(problem.walls, ()), strict=False))
    for name, condition in side_walls.items():
        if condition == "impedance":
            return f"an impedance at the side wall domain.boundary.{name}"
    for term in problem.terms:
        if term.wavelet is None:
            return f"the initial data {term.key}"
        if isinstance(term.wavelet, StoredWavelet):
            return f"the wavelet of {term.key}, which was a Python function"
        if not isinstance(term.shape, Point | Gaussian | PlaneWave):
            return f"the shape of {term.key}, which is no point, Gaussian or plane wave"
        if isinstance(term.shape, PlaneWave) and (term.shape.wall in side_walls or "dirichlet" in side_walls.values()):
            return f"the plane wave {term.key}, which enters through a side wall or runs along a Dirichlet wall"
    return None if problem.receivers else "a problem without receivers"
