"""Cell boundaries can follow the jumps and spikes in gridded materials."""

from itertools import pairwise

import numpy as np

from rbwave.arrays import Array
from rbwave.truth.stepping.space.meshing.meshing_geometry import MeshingGeometry

#: A kink is the second difference of the logarithm of a material's weights at a node of its grid. One below the
#: first figure is ignored. Many kinks in one cell halve it only if they reach the second, which is a real jump.
_KINK = 0.02
_JUMP = 0.2
#: Kinks that reach this fraction of the strongest in a cell stand out from the others. A spike has three.
_PROMINENT = 0.3
#: By dimension, a cell is cut at up to so many prominent kinks, and into so many parts if it has more.
_MAX_CUTS = {1: 24, 2: 4, 3: 3}
_PARTS = {1: 4, 2: 2, 3: 2}
#: No cut comes closer to a cell's end than this fraction of its width, since slivers magnify round-off.
_SLIVER = 1e-4
#: By dimension, up to so many kinks along an axis the mesh that confirms another is cut at all of them.
_ALL_KINKS = {1: 3000, 2: 0, 3: 0}


def _kinks(geometry: MeshingGeometry, axis: int) -> tuple[Array, Array]:
    """Return the places of the grids' inner nodes along an axis, and the strongest kink across the grid at each."""
    places = [np.empty(0)]
    strengths = [np.empty(0)]
    for label, layer in enumerate(geometry.problem.layers):
        for word, grid in layer.material.grids.items():
            rows = np.log(np.moveaxis(grid.array, axis, 0).reshape(grid.array.shape[axis], -1))
            # The weights hold the square of the speed.
            strength = np.abs(np.diff(rows, 2, axis=0)).max(axis=1) * (2 if word == "speed" else 1)
            nodes = grid.nodes(axis)[1:-1]
            if axis == len(geometry.size) - 1:
                strength *= (geometry.depth.edges[label] < nodes) & (nodes < geometry.depth.edges[label + 1])
            places.append(nodes[strength > _KINK])
            strengths.append(strength[strength > _KINK])
    return np.concatenate(places), np.concatenate(strengths)


def resolving_grids(geometry: MeshingGeometry, axis: int, breaks: Array) -> Array:
    """Add cell boundaries at all kinks of the grids if that is cheap, and otherwise as `following_grids` does."""
    places = np.unique(_kinks(geometry, axis)[0]) if _ALL_KINKS[len(geometry.size)] else np.empty(0)
    if not 0 < len(places) <= _ALL_KINKS[len(geometry.size)]:
        return following_grids(geometry, axis, breaks, 3 if len(geometry.size) == 1 else 1)
    cells = np.searchsorted(breaks, places)
    gaps = np.minimum(places - breaks[cells - 1], breaks[cells] - places)
    margins = _SLIVER * np.diff(breaks)[cells - 1]
    return np.union1d(breaks, places[np.minimum(gaps, np.diff(places, prepend=-np.inf)) > margins])


def following_grids(geometry: MeshingGeometry, axis: int, breaks: Array, passes: int = 1) -> Array:
    """Add cell boundaries at the most prominent kinks of the grids, or cut the cells that hold too many of them."""
    places, strengths = _kinks(geometry, axis) if passes else (np.empty(0), np.empty(0))
    dimension = len(geometry.size)
    for _ in range(passes if len(places) else 0):
        cuts = [breaks]
        for low, high in pairwise(breaks):
            margin = _SLIVER * (high - low)
            inside = (low + margin < places) & (places < high - margin)
            if not inside.any():
                continue
            strongest = strengths[inside].max()
            prominent = np.unique(places[inside & (strengths >= _PROMINENT * strongest)])
            if len(prominent) <= _MAX_CUTS[dimension]:
                cuts.append(prominent[np.diff(prominent, prepend=low) > margin])
            elif strongest >= _JUMP or dimension == 1:
                cuts.append(prominent[len(prominent) * np.arange(1, _PARTS[dimension]) // _PARTS[dimension]])
        breaks = np.sort(np.concatenate(cuts))
    return breaks
