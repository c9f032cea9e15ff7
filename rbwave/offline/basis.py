"""Making the reduced basis itself, for models that keep it."""

import numpy as np

from rbwave.machine import parallel_map, require_memory
from rbwave.offline.blocks import job_basis, job_modes, jobs
from rbwave.online.container import BULK, digest
from rbwave.online.records import KeptBasis, Recipe
from rbwave.progress import track
from rbwave.truth.very_weak.discretization import Discretization


def kept_basis(truth: Discretization, recipe: Recipe) -> KeptBasis:
    """This runs on the calling machine, which must hold the result anyway."""
    whole, size = truth.whole, recipe.combination.shape[1]
    shape = size, whole.time.size, len(recipe.modes) * whole.columns_per_mode
    require_memory(float(np.prod(shape, dtype=float)), f"keeping {size} basis vectors", "train without --keep-basis")
    vectors, shares, filled = np.empty(shape), job_modes(whole, recipe.modes), 0
    for part in track(parallel_map(job_basis, jobs(truth, recipe, shares)), "Forming the basis", len(shares)):
        vectors[:, :, filled : filled + part.shape[2]] = part
        filled += part.shape[2]
    return KeptBasis(list(vectors), [digest({BULK: vector}) for vector in vectors])
