"""Offline training, first with one call and then in plain pyMOR.

python demos/train_offline.py [MODEL.h5]
"""

import sys
from pathlib import Path

from pymor.algorithms.greedy import rb_greedy
from pymor.core.logger import set_log_levels

import rbwave

path = sys.argv[1] if len(sys.argv) > 1 else "shot.h5"
problem = rbwave.load_problem(Path(__file__).parent / "problems" / "ricker_2d.toml")

model = rbwave.train(problem, tol=1e-3, progress=True)
model.save(path)
print(f"Saved {path}: {model}")
print(f"The truth model is within {model.discretization_error:.1e} of the PDE.")

# pyMOR's tolerances are absolute, so scale them by the wave's norm.
set_log_levels({"pymor": "WARNING"})
fom = rbwave.discretize(problem.with_mesh(32, 32))
reductor = rbwave.Reductor(fom)
training_set = fom.parameters.space(problem.parameters).sample_uniformly(60)
rom = rb_greedy(fom, reductor, training_set, atol=1e-3 * model.query(c=2000).norm)["rom"]

mu = {"c": 1934.0}
exact = rbwave.residual_norm(fom, reductor.reconstruct(rom.solve(mu)), mu)[0]
print(f"pyMOR's greedy: N = {rom.solution_space.dim}, bound {rom.estimate_error(mu)[0]:.5e}, error {exact:.5e}")
