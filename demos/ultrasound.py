"""The speed of sound in a steel plate from one pulse-echo trace, in millimetres, microseconds and MHz.

python demos/ultrasound.py [FOLDER]
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import rbwave
from finite_differences import with_noise

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "ultrasound-results")
folder.mkdir(parents=True, exist_ok=True)

problem = rbwave.load_problem(Path(__file__).parent / "problems" / "ultrasound_1d.toml")
model = rbwave.train(problem, tol=1e-3, progress=True)
print(model, "on", model.problem.cells, "cells")

# The "measurement" is a solve on a finer mesh, in volts, with noise.
finer = rbwave.solve(problem.with_mesh(256, 512), c=5.918).traces
measured = with_noise({"t": finer.times, "probe": 2.5 * finer.values[0] / np.abs(finer.values[0]).max()}, level=0.1)

fit = model.fit(measured)
print("True speed 5.918, fitted {:.4f}, within {:.4f} to {:.4f} mm/µs".format(fit.parameters["c"], *fit.ranges["c"]))

speeds = np.linspace(*model.parameters["c"], 2000)
scan, data = model.traces(c=speeds).values[:, 0], measured["probe"]
cosines = scan @ data / np.linalg.norm(scan, axis=1) / np.linalg.norm(data)
figure, (echo, misfit) = plt.subplots(1, 2, figsize=(11, 3.4), width_ratios=(2, 1), layout="constrained")
echo.plot(measured["t"], data, color="0.65", label="measured")
echo.plot(finer.times, fit.scale * model.traces(**fit.parameters).values[0], linewidth=1, label="best fit")
echo.set(xlabel="t (µs)", ylabel="probe (V)")
echo.legend()
misfit.plot(speeds, np.sqrt(1 - cosines**2))
misfit.set(xlabel="c (mm/µs)", ylabel="relative misfit", title="A local search would go astray")
figure.savefig(folder / "echo.png", dpi=110)
print("The picture is in", folder)
