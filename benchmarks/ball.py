"""An inclusion in 3D."""

from pathlib import Path

from materials import measure
from measuring import PROBLEMS, show


def run(folder: Path) -> None:
    model = measure(folder, PROBLEMS / "inclusion_3d.toml", 1e-2, 900, 8, samples=0)
    show("  estimated error of its worst trace against the PDE", max(model.trace_discretization_error.values()))
