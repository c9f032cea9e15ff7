"""Synthetic measurements for the worked pages. None comes from the model that is fitted to it.

python demos/synthetic.py {plate,soil,lens} OUT.csv
"""

import argparse
from pathlib import Path

import numpy as np

import rbwave
from exact.problems import exact_traces
from finite_differences import with_noise

Columns = dict[str, np.ndarray]

PROBLEMS = Path(__file__).parent / "problems"
TRUE = {
    "plate": {"steel_thickness": 9.9},
    "soil": {"soil": 412.0, "soil_thickness": 8.3},
    "lens": {"sediment": 2013.0, "lens": 1740.0},
}


def _columns(problem: rbwave.Problem, values: np.ndarray) -> Columns:
    traces = {receiver.name: trace for receiver, trace in zip(problem.receivers, values, strict=True)}
    return {"t": np.linspace(0, problem.duration, problem.samples)} | traces


def plate() -> Columns:
    """The exact trace as an oscilloscope saves it: in seconds and volts, 0.35 µs late, 20 mV up, with 5% noise."""
    exact = rbwave.read_traces(PROBLEMS / "plate_1d_exact_9.9mm.csv")
    noisy = with_noise({"t": exact.times, "probe": 0.4 * exact.values[0]}, level=0.05)
    return {"Time (s)": 1e-6 * (noisy["t"] + 0.35), "CH1 (V)": noisy["probe"] + 0.02}


def soil() -> Columns:
    """The exact traces, from geophones whose gains are up to 30% off, with 20% noise."""
    problem = rbwave.load_problem(PROBLEMS / "soil_2d.toml")
    gains = np.random.default_rng(1).uniform(0.7, 1.3, (len(problem.receivers), 1))
    return with_noise(_columns(problem, gains * exact_traces(problem, TRUE["soil"])), level=0.2)


def lens() -> Columns:
    """A simulation on a finer mesh than the model's, with 2% noise."""
    problem = rbwave.load_problem(PROBLEMS / "lens_2d.toml").with_mesh([24, 16], 24, degree=6)
    return with_noise(_columns(problem, rbwave.solve(problem, **TRUE["lens"]).traces.values), level=0.02)


if __name__ == "__main__":
    makers = {"plate": plate, "soil": soil, "lens": lens}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("name", choices=list(makers))
    parser.add_argument("output", type=Path)
    options = parser.parse_args()
    columns = makers[options.name]()
    np.savetxt(options.output, np.transpose(list(columns.values())), "%.8g", ",", header=",".join(columns), comments="")
    print(f"Wrote {options.output}, made at", ", ".join(f"{n} = {v:g}" for n, v in TRUE[options.name].items()))
