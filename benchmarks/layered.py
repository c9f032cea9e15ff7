"""Training, sharpness, speed and the fit with layers."""

from pathlib import Path

import rbwave
from finite_differences import record, with_noise
from measuring import PROBLEMS, edited, largest_effectivity, seconds, show, trained
from rbwave.models.trained import evaluator_of


def run(folder: Path) -> None:
    three = edited(folder, "layers_1d", "speed = 1.0", "speed = [0.9, 1.1]")
    for name, path, tol, time, size, sharp in (
        ("layers_1d", PROBLEMS / "layers_1d.toml", 1e-3, 30, 40, 1.1),
        ("layers_1d with three parameters", three, 1e-2, 300, None, 1.5),
        ("layers_2d", PROBLEMS / "layers_2d.toml", 1e-3, 300, None, None),
    ):
        file, process, info = trained(folder, path, tol)
        model = rbwave.load(file)
        show(f"{name}, tol {tol:g}: rbwave train", process.seconds, "s", most=time)
        show("  memory", process.gigabytes, "GB", most=4)
        show("  N", info["size"], most=size)
        show("  M", info["enclosure_size"])
        show(
            "  largest upper / true, where the error is above tol/3", largest_effectivity(model, 1 / 3, 40), most=sharp
        )

    true = {"sediment": 1968.0, "bedrock": 3071.0}
    truth = evaluator_of(model).truth
    solve = seconds(lambda: truth.solve(truth.terms.box.point(true, "")))
    show("  truth solve", solve, "s", most=1)
    show("  a query with traces is faster by", solve / seconds(lambda: model.traces(**true)), "x", least=1000)
    fit = model.fit(with_noise(record(model.problem, 200, 1200, **true), 0.05))
    for name, value in true.items():
        show(f"  fit at 5% noise: error of {name}", 100 * abs(fit.parameters[name] / value - 1), "%", most=0.5)
