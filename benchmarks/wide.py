"""A range that must be split, and a fifteenth of it."""

from pathlib import Path

from materials import measure
from measuring import PROBLEMS, edited, show, trained


def run(folder: Path) -> None:
    measure(folder, PROBLEMS / "wide_1d.toml", 1e-4, 300, 2, samples=0)
    _, whole, _ = trained(folder, PROBLEMS / "wide_1d.toml", 1e-4)
    _, part, info = trained(folder, edited(folder, "wide_1d", "[0.5, 3.0]", "[1.5, 1.6667]"), 1e-4)
    show(f"a fifteenth of the range: {info['pieces']} piece(s), M = {info['enclosure_size']}", part.seconds, "s")
    show("  the whole range takes longer by", whole.seconds / part.seconds, "x", most=20)
