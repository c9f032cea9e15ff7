"""The depth and the shear speed of soil over rock, from one shot into 24 geophones. It draws seismic.png.

python demos/seismic.py [MODEL.h5]

Without a model of problems/soil_2d.toml it trains one, which takes a minute or two. docs/soil.md has the story.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import rbwave
from synthetic import PROBLEMS, TRUE, soil

if len(sys.argv) > 1:
    model = rbwave.load(sys.argv[1])
else:
    model = rbwave.train(rbwave.load_problem(PROBLEMS / "soil_2d.toml"), tol=1e-2, progress=True)

measured, true = soil(), TRUE["soil"]
fit = model.fit(measured, gain="each")
for name, (low, high) in fit.ranges.items():
    print(f"{name}: true {true[name]:g}, fitted {fit.parameters[name]:.5g}, within {low:.5g} to {high:.5g}")

best = model.traces(**fit.parameters)
data = np.array([measured[name] for name in best.names])
speeds, depths = (np.linspace(*model.parameters[name], 81) for name in ("soil", "soil_thickness"))
misfits = []
for depth in depths:
    traces = model.traces(soil=speeds, soil_thickness=depth).values
    explained = np.sum(np.sum(traces * data, axis=-1) ** 2 / np.sum(traces**2, axis=-1), axis=-1)
    misfits.append(100 * np.sqrt(1 - explained / np.sum(data**2)))

figure, (gather, plane) = plt.subplots(1, 2, figsize=(11, 3.6), width_ratios=(7, 5), layout="constrained")
for receiver, recorded, trace in zip(model.problem.receivers, data, best.values, strict=True):
    x, zoom = receiver.center[0], 3.0 / np.abs(data).max()
    lines = gather.plot(x + zoom * recorded, 1e3 * best.times, color="0.45", linewidth=1.1)
    lines += gather.plot(x + zoom * fit.gains[receiver.name] * trace, 1e3 * best.times, color="C3", linewidth=0.7)
gather.legend(lines, ["noisy data", "best fit"], loc="upper right", ncols=2, framealpha=1)
gather.set(ylim=(250, 20), xlabel="geophone's position (m)", ylabel="t (ms)")
gather.set_title("A shot over {soil_thickness:g} m of soil at {soil:g} m/s".format(**true))
figure.colorbar(
    plane.contourf(speeds, depths, misfits, range(20, 91, 5), extend="both", cmap="Blues"), label="misfit (%)"
)
plane.plot(fit.parameters["soil"], fit.parameters["soil_thickness"], "C3+", markersize=11, markeredgewidth=2)
plane.set(xlabel="shear speed (m/s)", ylabel="thickness (m)")
plane.set_title("Best fit: {soil_thickness:.2f} m at {soil:.0f} m/s".format(**fit.parameters))
figure.savefig("seismic.png", dpi=100)
print("The picture is seismic.png")
