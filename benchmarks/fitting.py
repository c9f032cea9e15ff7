"""This measures the fit: long captures, a plate's thickness, and the posterior of a microstrip's four parameters.

RBWAVE_STEPPED_LINE may name a measurement of that microstrip. Without it, the model's own traces with noise are fitted.
"""

import json
import os
import time
from pathlib import Path

import numpy as np

import rbwave
from finite_differences import with_noise
from measuring import PROBLEMS, command, show, trained

SCOPE = PROBLEMS.parent.parent / "tests" / "data" / "cases" / "scope.toml"
SAMPLES = 10_000_000
BLOCK = 100_000
SPEED = 5920.0
#: The first and last time, the shift, and the options.
CAPTURES = {
    "all within the model's times": (0.0, 8.5e-6, 0.0, ()),
    "10 ms, --shift auto --offset": (-5e-3, 5e-3, 1.2345e-3, ("--shift", "auto", "--offset")),
}
#: A least-squares fit of the measurement by transfer matrices.
STEPPED_LINE = {"wide": 144.3, "wide_impedance": 25.97, "narrow": 174.4, "narrow_impedance": 88.82}


def write_capture(path: Path, model: rbwave.Model, first: float, last: float, shift: float) -> None:
    traces = model.traces(c=SPEED)
    random = np.random.default_rng(0)
    with path.open("w") as stream:
        stream.write("Time,CH1,CH2\n(s),(V),(V)\n")
        for start in range(0, SAMPLES, BLOCK):
            times = first + (last - first) / SAMPLES * np.arange(start, start + BLOCK)
            values = np.array([np.interp(times - shift, traces.times, trace, 0, 0) for trace in traces.values])
            values = values / np.abs(traces.values).max() + random.normal(0, 0.02, values.shape)
            stream.write("%.9e,%.4e,%.4e\n" * BLOCK % tuple(np.vstack([times, values]).T.ravel().tolist()))


def long_captures(folder: Path, model: Path) -> None:
    path = folder / "capture.csv"
    for name, (*times, options) in CAPTURES.items():
        write_capture(path, rbwave.load(model), *times)
        process = command("fit", model, path, *options, "--json")
        show(f"10 million samples in 2 channels, {name}", process.seconds, "s", most=30)
        show("  memory", process.gigabytes, "GB", most=2)
        speed = json.loads(process.output)["parameters"]["c"]
        show("  error of the speed", 100 * abs(speed / SPEED - 1), "%", most=0.1)
    path.unlink()


def plate(model: rbwave.Model) -> None:
    times, values = np.loadtxt(PROBLEMS / "plate_1d_exact_9.9mm.csv", delimiter=",", skiprows=1).T
    fits = [model.fit(with_noise({"t": times, "probe": values}, 0.05, seed)) for seed in range(10)]
    worst = max(abs(fit.parameters["steel_thickness"] / 9.9 - 1) for fit in fits)
    show("plate_1d at 5% noise: worst error of the thickness in 10 trials", 100 * worst, "%", most=0.05)


def stepped_line(model: rbwave.Model) -> None:
    traces = model.traces(**STEPPED_LINE)
    made_up = with_noise({"t": traces.times} | dict(zip(traces.names, traces.values, strict=True)), 0.018)
    measured = os.environ.get("RBWAVE_STEPPED_LINE")
    fit = model.fit(measured or made_up)
    show(f"stepped_line, {'measured' if measured else 'made up'}: misfit", 100 * fit.relative_misfit, "%", most=2)
    for name, value in STEPPED_LINE.items():
        show(f"  error of {name}", 100 * abs(fit.parameters[name] / value - 1), "%", most=2)
    start = time.perf_counter()
    fit.sample(100_000)
    show("  100,000 draws from the posterior", time.perf_counter() - start, "s", most=30)


def run(folder: Path) -> None:
    long_captures(folder, trained(folder, SCOPE, 1e-3)[0])
    plate(rbwave.load(trained(folder, PROBLEMS / "plate_1d.toml", 1e-2)[0]))
    stepped_line(rbwave.load(trained(folder, PROBLEMS / "stepped_line.toml", 1e-2)[0]))
