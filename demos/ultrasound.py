"""The thickness of a steel plate under water, from one pulse-echo trace. It draws ultrasound.png.

python demos/ultrasound.py [MODEL.h5]

Without a model of problems/plate_1d.toml it trains one, which takes a minute or two. docs/plate.md has the story.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rbwave
from synthetic import PROBLEMS, TRUE, plate

if len(sys.argv) > 1:
    model = rbwave.load(sys.argv[1])
else:
    model = rbwave.train(rbwave.load_problem(PROBLEMS / "plate_1d.toml"), tol=1e-2, progress=True)

seconds, volts = plate().values()
times = 1e6 * seconds
fit = model.fit({"t": times, "probe": volts}, shift="auto", offset=True, window=(25, 40))
true, best, (low, high) = (each["steel_thickness"] for each in (TRUE["plate"], fit.parameters, fit.ranges))
print(f"steel_thickness: true {true:g}, fitted {best:.4f}, within {low:.4f} to {high:.4f} mm")

thicknesses = np.linspace(*model.parameters["steel_thickness"], 1001)
scan, fitted = model.traces(steel_thickness=thicknesses), model.traces(**fit.parameters)
used = scan.times >= 25
data, traces = volts[used] - fit.offsets["probe"], scan.values[:, 0, used]
cosines = traces @ data / np.linalg.norm(traces, axis=1) / np.linalg.norm(data)

figure, (echo, misfit) = plt.subplots(1, 2, figsize=(11, 3.2), width_ratios=(2, 1), layout="constrained")
echo.plot(times, volts, color="0.65", linewidth=2, label=f"measured on {true:g} mm, with noise")
echo.plot(fitted.times + fit.shift, fit.scale * fitted.values[0] + fit.offsets["probe"], linewidth=0.9, label="fit")
echo.set(xlim=(26.5, 39), xlabel="t (µs)", ylabel="probe (V)", title=f"Echoes of a steel plate: {best:.3f} mm")
echo.legend()
misfit.plot(thicknesses, 100 * np.sqrt(1 - cosines**2))
misfit.set(ylim=0, xlabel="thickness (mm)", ylabel="misfit (%)", title="The whole range is searched")
figure.savefig("ultrasound.png", dpi=100)
print("The picture is ultrasound.png")
