"""Recover the speeds of sediment and bedrock from three noisy finite-difference traces.

python demos/layers.py [--quick]

Training takes about a minute. --quick uses a coarse mesh and a loose tolerance, which widens the ranges.
"""

import sys
import warnings
from pathlib import Path

import rbwave
from finite_differences import record, with_noise

problem = rbwave.load_problem(Path(__file__).parent / "problems" / "layers_2d.toml")
if "--quick" in sys.argv:
    model = rbwave.train(problem.with_mesh(40, 40), tol=2e-2, progress=True)
    # The fit would advise the finer mesh and the tighter tolerance that this mode does without.
    warnings.filterwarnings("ignore", ".* widens the ranges")
else:
    model = rbwave.train(problem, tol=1e-3, progress=True)
print(model)

true = {"sediment": 1968.0, "bedrock": 3071.0}
fit = model.fit(with_noise(record(problem, cells=150, steps=900, **true), level=0.05), noise=0.05)
for name, (low, high) in fit.ranges.items():
    print(f"{name}: true {true[name]:.0f}, fitted {fit.parameters[name]:.1f}, within {low:.1f} to {high:.1f}")
