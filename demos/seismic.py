"""A shot recorded by a line of 41 geophones under a free surface: pictures, a gather, and a fitted speed.

python demos/seismic.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rbwave
from finite_differences import record, with_noise

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "seismic-results")
folder.mkdir(parents=True, exist_ok=True)

offsets = np.linspace(100, 1100, 41)
problem = rbwave.Problem(
    name="An 8 Hz shot under a line of geophones",
    domain={"size": [1200, 800], "duration": 0.7},  # m, s
    medium={"speed": [1700, 2300]},  # m/s
    source=[{"shape": "gaussian", "center": [450, 400], "width": 20, "wavelet": "ricker", "frequency": 8}],
    receiver=[{"name": f"G{number:02}", "center": [x, 740], "width": 15} for number, x in enumerate(offsets)],
    recording={"samples": 351},
    discretization={"accuracy": 2e-3},
)
model = rbwave.train(problem, tol=1e-3, keep_basis=True, progress=True)
print(model, "on", model.problem.cells, "cells")

measured = with_noise(record(problem, cells=120, steps=700, c=2137), level=0.2)
fit = model.fit(measured, noise=0.2)
print("True speed 2137, fitted {:.1f}, within {:.1f} to {:.1f}".format(fit.parameters["c"], *fit.ranges["c"]))

field, traces = model.field(**fit.parameters), model.traces(**fit.parameters)
field.save(folder / "wave.png")
x, y = np.linspace(0, 1200, 361), np.linspace(0, 800, 241)
figure, (wave, data, best) = plt.subplots(1, 3, figsize=(11, 3.1), width_ratios=(3, 2, 2), layout="constrained")
snapshot = field.grid(0.42, x, y)[0].T
wave.imshow(snapshot / np.abs(snapshot).max(), "RdBu_r", vmin=-1, vmax=1, extent=(0, 1200, 0, 800), origin="lower")
wave.plot(offsets, np.full(41, 740), "kv", markersize=3)
wave.plot(450, 400, "k*")
wave.set(title="The reduced wave at t = 0.42 s", xlabel="x (m)", ylabel="y (m)")
peak = np.abs(traces.values).max()
for axes, values, title in (
    (data, np.array([measured[name] for name in traces.names]), "Data at 2137 m/s, 20% noise"),
    (best, fit.scale * traces.values, f"Best fit: {fit.parameters['c']:.0f} m/s"),
):
    axes.imshow(values.T, "RdBu_r", vmin=-peak, vmax=peak, extent=(87.5, 1112.5, 0.7, 0), aspect="auto")
    axes.set(title=title, xlabel="geophone x (m)", ylabel="t (s)")
figure.savefig(folder / "fit.png", dpi=100)
print("The pictures are in", folder)
