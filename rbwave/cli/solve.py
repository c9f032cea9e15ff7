"""``rbwave solve``."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import rbwave
from rbwave.cli import printing
from rbwave.cli.arguments import Json, check_field, check_outputs, check_traces, parse_parameters


def solve(
    problem: Path,
    /,
    *parameters: str,
    solver: str = "direct",
    traces: Path | None = None,
    field: Path | None = None,
    stopping: str | None = None,
    tolerance: Annotated[float | None, Parameter(name="--solver-tol")] = None,
    max_iterations: int | None = None,
    as_json: Json = False,
) -> None:
    """Solve the truth model once.

    Parameters
    ----------
    problem
        A TOML problem file.
    parameters
        A value for each speed that is a range, such as c=0.2.
    solver
        direct, pcg-sylvester, pcg-kmk, galerkin, sparse or crank-nicolson.
    traces
        Write the receivers' traces: .csv, or a .png, .svg or .pdf plot.
    field
        Write the wave: .png, .gif, .npz, or .pvd for ParaView.
    stopping
        An iterative solver's rule: error, or the paper's backward.
    tolerance
        An iterative solver's tolerance.
    max_iterations
        An iterative solver's limit.
    """
    from rbwave.models.solution import check_receivers

    loaded = rbwave.load_problem(problem)
    point = loaded.box.named(loaded.box.point(parse_parameters(parameters), loaded.label, in_range=False))
    check_traces(traces)
    check_field(field)
    check_outputs([traces, field], [problem])
    if traces:
        check_receivers(loaded)
    options: dict[str, Any] = {"stopping": stopping, "tolerance": tolerance, "max_iterations": max_iterations}
    chosen = rbwave.solver(solver, **{name: value for name, value in options.items() if value is not None})
    solution = rbwave.solve(loaded, solver=chosen, **point)
    if traces:
        printing.write_one_recording(traces, solution.traces, printing.describe_point(point), bounded=False)
    if field:
        solution.field.save(field)
    used = solution.problem
    mesh: dict[str, Any] = {"cells": used.cells, "steps": used.steps, "degree": used.degree}
    if as_json:
        keys = ["parameters", "unknowns", "norm", "solver", "iterations", "residuals", "seconds"]
        keys += ["discretization_error", "discretization_error_kind"]
        printing.print_json({key: getattr(solution, key) for key in keys} | mesh | {"weighted_norm": used.layered})
        return
    facts = {
        "parameters": printing.describe_point(point) or None,
        "mesh" if loaded.has_mesh else "chosen mesh": printing.describe_mesh(**mesh, unknowns=solution.unknowns),
        "solver": f"{solution.solver}, {solution.iterations} iterations, {solution.seconds:.3g} s",
        "norm": f"{solution.norm:.9g}",
        "discretization error": printing.describe_discretization(
            solution.discretization_error, solution.discretization_error_kind
        ),
    }
    printing.print_facts(facts)
    if used.layered:
        print(printing.WEIGHTED_NOTE)
