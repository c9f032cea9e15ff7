"""``rbwave train`` and ``rbwave info``."""

import sys
from pathlib import Path
from typing import Annotated

import rbwave
from rbwave.cli import printing
from rbwave.cli.arguments import OUTPUT, Json, check_outputs
from rbwave.errors import warn
from rbwave.models.trained import Model


def train(
    problem: Path,
    /,
    *,
    output: Annotated[Path, OUTPUT],
    tol: float | None = None,
    max_size: int | None = None,
    keep_basis: bool = False,
    resume: bool = False,
    scheduler: str | None = None,
    as_json: Json = False,
) -> int:
    """Train a certified reduced model.

    Parameters
    ----------
    problem
        A TOML problem file.
    output
        The model file to write.
    tol
        The largest error_upper / norm over the range. 1e-3 by default, or that of a resumed run.
    max_size
        The most basis vectors.
    keep_basis
        Keep what fields need. The file is much larger.
    resume
        Continue from OUTPUT.checkpoint, or else from the model in OUTPUT.
    scheduler
        The address of a Dask scheduler.
    """
    loaded = rbwave.load_problem(problem)
    check_outputs([output], [problem])
    checkpoint, earlier = output.with_name(output.name + ".checkpoint"), None
    if resume and (checkpoint.exists() or output.exists()):
        earlier = checkpoint if checkpoint.exists() else output
    elif resume:
        warn(f"{output}: there is nothing to resume, so training starts afresh")
    elif checkpoint.exists():
        warn(f"{checkpoint}: this run replaces an unfinished one, which --resume would have continued")
    try:
        model = rbwave.train(
            loaded,
            tol,
            max_size=max_size,
            keep_basis=keep_basis,
            checkpoint=checkpoint,
            resume=earlier,
            scheduler=scheduler,
        )
        model.save(output)
    except KeyboardInterrupt:
        raise KeyboardInterrupt("add --resume to the same command to continue") from None
    checkpoint.unlink(missing_ok=True)
    _describe(model, as_json, chosen_mesh=not loaded.has_mesh)
    if not model.converged:
        print(f"error: {model.stop_reason}. The bounds of {output} are still true.", file=sys.stderr)
    return 0 if model.converged else 1


def info(model: Path, /, *, as_json: Json = False) -> None:
    """Describe a model file.

    Parameters
    ----------
    model
        A model file.
    """
    _describe(rbwave.load(model), as_json)


def _describe(model: Model, as_json: bool, chosen_mesh: bool = False) -> None:
    data = model.info()
    if as_json:
        printing.print_json(data)
        return
    receivers = data["receivers"]
    facts = {
        "problem": data["name"] or None,
        "parameters": ", ".join(f"{name} in [{low:g}, {high:g}]" for name, (low, high) in model.parameters.items()),
        "chosen mesh" if chosen_mesh else "mesh": printing.describe_mesh(
            data["cells"], data["steps"], data["degree"], model.unknowns
        ),
        "receivers": (", ".join(receivers) if len(receivers) <= 8 else len(receivers)) or None,
        "basis": f"N = {model.size}, and M = {data['enclosure_size']} for the bounds" + ", kept" * data["basis_kept"],
        "reduction error": f"{model.max_relative_error:.2e} "
        f"(relative, largest bound against the truth model; tolerance {model.tol:g})",
        "discretization error": printing.describe_discretization(
            model.discretization_error, data["discretization_error_kind"]
        ),
        "training": f"{model.stop_reason.partition(':')[0]}, in {data['seconds']:.1f} s",
    }
    printing.print_facts(facts)
    if data["weighted_norm"]:
        print(printing.WEIGHTED_NOTE)
