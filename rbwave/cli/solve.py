"""``rbwave solve``."""

from pathlib import Path
from typing import Annotated, Any

from cyclopts import Parameter

import rbwave
from rbwave.cli import printing, recording
from rbwave.cli.arguments import Json, check_field, check_outputs, parse_parameters
from rbwave.errors import warn
from rbwave.truth.mesh_note import mesh_warning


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
    """Simulate the wave once on the full mesh, without training.

    Example: `rbwave solve shot.toml c=2000 --traces traces.png`

    Parameters
    ----------
    problem
        A TOML problem file.
    parameters
        A value for each parameter that is a range, such as c=0.2.
    solver
        direct. The very weak method also has pcg-sylvester, pcg-kmk, galerkin, sparse and crank-nicolson.
    traces
        Write the receivers' traces: .csv, .wav, .sgy, .npz, or a .png, .svg or .pdf plot.
    field
        Write the wave: .png, .gif, .npz, or .pvd for ParaView.
    stopping
        An iterative solver's rule: error, or the paper's backward.
    tolerance
        An iterative solver's tolerance.
    max_iterations
        An iterative solver's limit.
    """
    from rbwave.models.solution import check_receivers, mesh_note_of, terms_of

    loaded = rbwave.load_problem(problem)
    point = loaded.box.named(loaded.box.point(parse_parameters(parameters), loaded.label, in_range=False))
    recording.check_traces(traces)
    check_field(field)
    check_outputs([traces, field], [problem])
    if traces:
        check_receivers(loaded)
    options: dict[str, Any] = {"stopping": stopping, "tolerance": tolerance, "max_iterations": max_iterations}
    options = {name: value for name, value in options.items() if value is not None}
    chosen = rbwave.solver(solver, **options) if options or solver != "direct" else solver
    solution = rbwave.solve(loaded, solver=chosen, **point)
    used, terms, note = solution.problem, terms_of(solution), mesh_note_of(solution)
    where = printing.describe_point(point, terms.box)
    if traces:
        recording.write_one(traces, solution.traces, where, used.units.time, note, bounded=False)
    if field:
        solution.field.save(field)
    recording.warn_of_echoes(loaded, point)
    if note:
        warn(mesh_warning(loaded.label, note))
    mesh: dict[str, Any] = {"cells": used.cells or (), "steps": used.steps, "degree": used.degree}
    keys = ["discretization_error", "discretization_error_kind", "trace_discretization_error"]
    if as_json:
        keys = ["parameters", "unknowns", "norm", "solver", "iterations", "residuals", "seconds", *keys]
        others = {"weighted_norm": terms.weighted, "units": terms.box.units}
        printing.print_json({key: getattr(solution, key) for key in keys} | mesh | others)
        return
    iterations = f"{solution.iterations} iterations, " * bool(solution.iterations)
    facts = {
        "parameters": where or None,
        "mesh" if loaded.has_mesh else "chosen mesh": printing.describe_mesh(**mesh, unknowns=solution.unknowns),
        "solver": f"{solution.solver}, {iterations}{solution.seconds:.3g} s",
        "norm": f"{solution.norm:.9g} (the wave's size: L2 over space and time)",
    }
    print(f"Solved {used.name or problem.name} on the full mesh.")
    printing.print_facts(facts | printing.discretization_facts(*(getattr(solution, key) for key in keys)))
    if terms.weighted:
        print(printing.describe_weight(terms))
