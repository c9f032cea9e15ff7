"""The command ``rbwave solve``."""

import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from cyclopts import Parameter

import rbwave
from rbwave.cli import printing
from rbwave.cli.arguments import Json, check_outputs, check_wave_outputs, parse_parameters, save_field, save_traces
from rbwave.errors import InputError

if TYPE_CHECKING:
    from rbwave.problem.protocol import WaveProblem

#: These attributes of a solution are keys of the JSON.
_SOLVE_KEYS = ("parameters", "unknowns", "norm", "solver", "iterations", "residuals", "seconds")
_ERROR_KEYS = ("discretization_error", "discretization_error_kind", "trace_discretization_error")


def _solve_layered(problem: "WaveProblem", point: dict[str, float], path: Path | None, as_json: bool) -> None:
    from rbwave.forward.model_choice import layered_model
    from rbwave.models.simulation_result import traces_of
    from rbwave.online.traces import Traces

    values = problem.box.point(point, problem.label, in_range=False)
    start = time.perf_counter()
    result = traces_of(layered_model(problem, values[None]), values)
    seconds = time.perf_counter() - start
    point_text = printing.describe_point(point, problem.box)
    if path:
        traces = Traces(result.times, result.names, result.values, 0 * result.values[:, 0])
        save_traces(path, traces, point_text, problem.units.time, "", bounded=False, problem=problem)
    printing.warn_of_echoes(problem, point)
    errors = result.trace_discretization_error or {}
    if as_json:
        data = {"parameters": point, "solver": "layered", "seconds": seconds, "trace_discretization_error": errors}
        printing.print_json(data | {"units": problem.box.units})
        return
    print(f"Solved {problem.name or problem.label} by the layered solver, which gives traces and needs no mesh.")
    worst = max(errors, key=errors.__getitem__)
    printing.print_facts(
        {
            "parameters": point_text or None,
            "traces": printing.describe_receivers(result.names),
            "their error": f"about {errors[worst]:.1e} at most, in {worst} (relative to its own size; estimate)",
        }
    )
    printing.print_lines("" if path else "Add --traces FILE to save them.")


def solve(
    problem: Path,
    /,
    *parameters: str,
    solver: str = "direct",
    traces: Path | None = None,
    field: Path | None = None,
    shot: str | None = None,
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
        direct, or layered for the traces in flat layers without a mesh. The very weak method also has
        pcg-sylvester, pcg-kmk, galerkin, sparse and crank-nicolson.
    traces
        Write the receivers' traces: .csv, .wav, .sgy, .npz, or a .png, .svg or .pdf plot.
    field
        Write the wave: .png, .gif, .npz, or .pvd for ParaView.
    shot
        The shot whose wave --field writes, if there are several.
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
    check_wave_outputs(traces, field, shot)
    check_outputs([traces, field], [problem])
    if traces:
        check_receivers(loaded)
    options: dict[str, Any] = {"stopping": stopping, "tolerance": tolerance, "max_iterations": max_iterations}
    options = {name: value for name, value in options.items() if value is not None}
    if solver == "layered":
        if field or options:
            unwanted = "--field" if field else "the options of iterative solvers"
            raise InputError(f"--solver layered gives only traces, and does not iterate; leave out {unwanted}")
        _solve_layered(loaded, point, traces, as_json)
        return
    if field:
        from rbwave.output.views.view import check_shot

        check_shot(loaded, shot)
    chosen = rbwave.solver(solver, **options) if options or solver != "direct" else solver
    solution = rbwave.solve(loaded, solver=chosen, **point)
    meshed = solution.problem
    terms = terms_of(solution)
    note = mesh_note_of(solution)
    point_text = printing.describe_point(point, terms.box)
    if traces:
        save_traces(traces, solution.traces, point_text, meshed.units.time, note, bounded=False, problem=loaded)
    if field:
        save_field(field, solution.field, shot)
    printing.warn_of_echoes(loaded, point)
    printing.warn_of_coarse_mesh(loaded.label, note)
    if as_json:
        data = {key: getattr(solution, key) for key in _SOLVE_KEYS + _ERROR_KEYS}
        data |= {"cells": meshed.geometry.cells, "steps": meshed.steps, "degree": meshed.degree}
        printing.print_json(data | {"weighted_norm": terms.weighted, "units": terms.box.units})
        return
    iterations = f"{solution.iterations} iterations, " if solution.iterations else ""
    facts = {
        "parameters": point_text or None,
        "mesh" if loaded.has_mesh else "chosen mesh": printing.describe_mesh(meshed, solution.unknowns),
        "solver": f"{solution.solver}, {iterations}{solution.seconds:.3g} s",
        "norm": f"{solution.norm:.9g} (the wave's size: L2 over space and time)",
    }
    print(f"Solved {meshed.name or problem.name} on the full mesh.")
    printing.print_facts(facts | printing.discretization_facts(*(getattr(solution, key) for key in _ERROR_KEYS)))
    printing.print_lines(printing.describe_weight(terms))
