"""Training, sharpness and queries with real materials, open walls, thicknesses and regions."""

from pathlib import Path

import numpy as np

import rbwave
from finite_differences import with_noise
from measuring import PROBLEMS, command, largest_effectivity, seconds, show, trained


def measure(folder: Path, path: Path, tol: float, time: float, memory: float | None, samples: int = 12) -> rbwave.Model:
    file, process, info = trained(folder, path, tol)
    model = rbwave.load(file)
    show(f"{path.stem}, {model.unknowns:,} unknowns, tol {tol:g}: rbwave train", process.seconds, "s", most=time)
    show(
        f"  N = {model.size}, M = {info['enclosure_size']}, {info['pieces']} piece(s); memory",
        process.gigabytes,
        "GB",
        most=memory,
    )
    random = np.random.default_rng(0)
    batch = {name: random.uniform(*ends, 2000) for name, ends in model.parameters.items()}
    ask = model.traces if info["receivers"] else model.query
    show("  a query in a batch, with any traces", 1e6 * seconds(lambda: ask(**batch)) / 2000, "us", most=100)
    if samples:
        most = 1.25 if len(model.parameters) < 3 else 2
        show(
            "  largest upper / true, where the error is above tol/3",
            largest_effectivity(model, 1 / 3, samples),
            most=most,
        )
    return model


def run(folder: Path) -> None:
    measure(folder, PROBLEMS / "stepped_line.toml", 1e-2, 60, None, samples=60)
    measure(folder, PROBLEMS / "soil_2d.toml", 1e-2, 300, 4)
    measure(folder, PROBLEMS / "lens_2d.toml", 1e-3, 300, 4)
    plate = measure(folder, PROBLEMS / "plate_1d.toml", 1e-2, 120, 3)
    show("  rbwave solve", command("solve", PROBLEMS / "plate_1d.toml", "steel_thickness=9.9").seconds, "s", most=10)
    times, values = np.loadtxt(PROBLEMS / "plate_1d_exact_9.9mm.csv", delimiter=",", skiprows=1).T
    found = [plate.fit(with_noise({"t": times, "probe": values}, 0.05, seed)).parameters for seed in range(5)]
    worst = max(abs(each["steel_thickness"] / 9.9 - 1) for each in found)
    show("  worst error of the thickness in 5 fits at 5% noise", 100 * worst, "%", most=0.05)
