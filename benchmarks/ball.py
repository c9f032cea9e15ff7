"""An inclusion in 3D."""

from pathlib import Path

from materials import measure
from measuring import PROBLEMS


def run(folder: Path) -> None:
    measure(folder, PROBLEMS / "inclusion_3d.toml", 1e-2, 900, 8, samples=0)
