"""The command ``rbwave demo``."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Annotated

from rbwave.cli.arguments import OUTPUT
from rbwave.cli.certify import certify
from rbwave.cli.query import query
from rbwave.cli.train import train
from rbwave.errors import InputError
from rbwave.files import atomic_path


def demo(*, output: Annotated[Path, OUTPUT] = Path("rbwave-demo")) -> int:
    """See it all at work: train, query and certify a bundled seismic problem.

    Example: `rbwave demo -o my-demo`

    Parameters
    ----------
    output
        The folder for the problem, the model, the traces and the report.
    """
    problem = output / "shot.toml"
    model = output / "shot.h5"
    report = output / "report.html"
    text = files("rbwave.cli").joinpath("demo.toml").read_bytes()
    try:
        output.mkdir(parents=True, exist_ok=True)
        edited = problem.exists() and problem.read_bytes() != text
    except OSError as error:
        raise InputError(f"{output}: cannot use this folder ({error.strerror}); choose another with -o") from None
    if edited:
        raise InputError(
            f"{problem}: differs from the demo's problem, and would be lost; choose another folder with -o"
        )
    with atomic_path(problem) as temporary:
        temporary.write_bytes(text)

    def announce(*words: object) -> None:
        print(f"\n$ rbwave {shlex.join(map(str, words))}", flush=True)

    announce("train", problem, "-o", model, "--tol", "1e-3")
    status = train(problem, output=model, tol=1e-3)
    announce("query", model, "c=1800:2200:5")
    query(model, "c=1800:2200:5")
    announce("query", model, "c=2000", "--traces", output / "traces.csv")
    query(model, "c=2000", traces=output / "traces.csv")
    announce("certify", model, "--samples", 10, "-o", report)
    status = certify(model, samples=10, output=report) or status
    print(f"\nOpen {report} in a browser.")
    return status
