"""Write tables to the screen and as CSV, and save plots."""

import csv
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from rbwave.files import atomic_path
from rbwave.output.drawing import save_figure

Row = dict[str, Any]


def new_panels(rows: int, columns: int) -> tuple[Figure, Any]:
    figure = Figure((4.4 * columns, 3.6 * rows), layout="constrained")
    return figure, figure.subplots(rows, columns)


def column(rows: Iterable[Row], name: str, **where: Any) -> list[Any]:
    return [row[name] for row in rows if where.items() <= row.items()]


@dataclass(frozen=True)
class Output:
    folder: Path

    def table(self, name: str, title: str, rows: Iterable[Row]) -> list[Row]:
        """Rows are printed as they come, since some take minutes."""
        print(f"\n{title}")
        kept: list[Row] = []
        for row in rows:
            for cells in ([] if kept else [row.keys()]) + [row.values()]:
                texts = (
                    f"{cell:.5g}" if isinstance(cell, float) else "-" if cell is None else str(cell) for cell in cells
                )
                widths = (22 if key == "solver" else max(10, len(key)) for key in row)
                print(" ".join(map(str.rjust, texts, widths)), flush=True)
            kept.append(row)
        with atomic_path(self.folder / f"{name}.csv") as path, path.open("w", encoding="utf-8", newline="") as stream:
            writer = csv.DictWriter(stream, list(kept[0]))
            writer.writeheader()
            writer.writerows(kept)
        return kept

    def plot(self, name: str, figure: Figure) -> None:
        save_figure(figure, self.folder / f"{name}.png")
