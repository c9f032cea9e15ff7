"""The commands ``rbwave train`` and ``rbwave info``."""

import sys
import warnings
from pathlib import Path
from typing import Annotated

import numpy as np

import rbwave
from rbwave.cli import printing
from rbwave.cli.arguments import OUTPUT, Json, check_outputs
from rbwave.errors import warn
from rbwave.models.trained import Model, evaluator_of
from rbwave.output.labels import round_up

#: An error above this stands for a step of the greedy that had no bound yet.
_NO_BOUND = 1e30


def train(
    problem: Path,
    /,
    *,
    output: Annotated[Path, OUTPUT],
    tol: float | None = None,
    max_size: int | None = None,
    one_sided: bool = False,
    keep_basis: bool = False,
    resume: bool = False,
    scheduler: str | None = None,
    as_json: Json = False,
) -> int:
    """Train a fast model of a problem over its ranges, with guaranteed error bounds.

    Example: `rbwave train shot.toml -o shot.h5 --tol 1e-3`

    Parameters
    ----------
    problem
        A TOML problem file.
    output
        The model file to write.
    tol
        The largest error bound to accept, over the wave's size. 1e-3 by default, or that of a resumed run.
    max_size
        The maximum number of basis vectors, which are the stored waves that the model combines.
    one_sided
        Train a smaller and faster model, whose upper bound is guaranteed but not sharp.
    keep_basis
        Keep what fields need. The file is much larger.
    resume
        Continue from OUTPUT.checkpoint, or else from the model in OUTPUT.
    scheduler
        The address of a Dask scheduler.
    """
    loaded = rbwave.load_problem(problem)
    loaded.check_affine()
    check_outputs([output], [problem])
    checkpoint = output.with_name(output.name + ".checkpoint")
    earlier = None
    if resume and (checkpoint.exists() or output.exists()):
        earlier = checkpoint if checkpoint.exists() else output
    elif resume:
        warn(f"{output}: there is nothing to resume, so training starts afresh")
    elif checkpoint.exists():
        warn(f"{checkpoint}: this run replaces an unfinished one, which --resume would have continued")
    printing.warn_of_echoes(loaded)
    # This command reports a missed tolerance itself, as its error.
    warnings.filterwarnings("ignore", ".*training stopped at an error of")
    try:
        model = rbwave.train(
            loaded,
            tol,
            max_size=max_size,
            one_sided=one_sided or None,
            keep_basis=keep_basis,
            checkpoint=checkpoint,
            resume=earlier,
            scheduler=scheduler,
        )
        model.save(output)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("add --resume to the same command to continue") from None
    checkpoint.unlink(missing_ok=True)
    _print_model(model, as_json, chosen_mesh=not loaded.has_mesh)
    if not model.converged:
        print(f"error: {model.stop_reason}. The bounds of {output} are still true.", file=sys.stderr)
    return 0 if model.converged else 1


def info(model: Path, /, *, as_json: Json = False) -> None:
    """Describe a trained model: its ranges, its size and its errors.

    Example: `rbwave info shot.h5`

    Parameters
    ----------
    model
        A model file.
    """
    _print_model(rbwave.load(model), as_json)


def _describe_decay(errors: list[float]) -> str | None:
    sizes = np.unique(np.linspace(1, len(errors), 6).round().astype(int))
    steps = [f"{errors[size - 1]:.1e} at N = {size}" for size in sizes if errors and errors[size - 1] < _NO_BOUND]
    return ", ".join(steps) or None


def _print_model(model: Model, as_json: bool, chosen_mesh: bool = False) -> None:
    from rbwave.output.geometries.handler_table import handler_for

    data = model.info()
    evaluator = evaluator_of(model)
    if as_json:
        printing.warn_of_coarse_mesh(evaluator.label, evaluator.mesh_note)
        printing.print_json(data)
        return
    units = evaluator.box.units
    ranges = (f"{name} in [{a:g}, {b:g}] {units.get(name, '')}".strip() for name, (a, b) in model.parameters.items())
    pieces = "1 (the range is not split)"
    basis = f"N = {model.size} waves that answers are made of{' (kept for fields)' if data['basis_kept'] else ''}"
    bounds = f"M = {data['enclosure_size']} for the bounds"
    if data["pieces"] > 1:
        pieces = f"{data['pieces']} (parts of the range, each with a basis of its own)"
        basis = f"up to {basis}"
    if data["one_sided"]:
        bounds = "the bounds are one-sided: guaranteed, but not sharp"
    facts = {
        "problem": data["name"] or None,
        "parameters": ", ".join(ranges),
        "chosen mesh" if chosen_mesh else "mesh": printing.describe_mesh(model.problem, model.unknowns),
        **handler_for(model.problem).summary(),
        "receivers": printing.describe_receivers(data["receivers"]),
        "pieces": pieces,
        "basis": f"{basis}; {bounds}",
        "reduction error": f"{round_up(model.max_relative_error):.2e} "
        f"(relative: the largest bound against the full simulation; tolerance {model.tol:g})",
        "  how it fell": _describe_decay(evaluator.contents.training.errors),
        **printing.discretization_facts(
            model.discretization_error, data["discretization_error_kind"], model.trace_discretization_error
        ),
        "training": f"{model.stop_reason.partition(':')[0]}, in {data['seconds']:.1f} s",
    }
    printing.print_lines(
        f"A fast model whose waves are within {100 * round_up(model.max_relative_error, 2):g}% of the full simulation, "
        "as far as a search of the range found.",
        evaluator.mesh_note,
    )
    printing.print_facts(facts)
    printing.print_lines(printing.describe_weight(evaluator.contents.terms))
