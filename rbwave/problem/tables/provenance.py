"""Where a problem's tables come from."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from rbwave.problem.tables.advice import show
from rbwave.problem.tables.schema import BadKey

#: In a model file, this stands for a Python function.
STORED = "stored"


@dataclass(frozen=True)
class Provenance:
    """The origin of a problem's tables, which decides how the files that they name are read."""

    label: str = "problem"
    #: The files that a problem names are relative to this folder.
    folder: Path = Path()
    #: A model file may hold placeholders, and may not refer to other files.
    is_model: bool = False
    #: The times in the files that it names are converted to this unit.
    time_unit: str | None = None
    #: The problem's unit of speed, such as "m/s", if it names one.
    speed_unit: str | None = None

    def path(self, name: Any, key: str) -> Path:
        """Return the path of the file that the table at ``key`` names."""
        if self.is_model:
            raise BadKey(key, "a model file cannot refer to another file; train the model again")
        if not isinstance(name, str | os.PathLike) or not str(name) or not str(name).isprintable():
            raise BadKey(key, f"must be a file's name, not {show(name)}; write it in quotes, with / between folders")
        return self.folder / name
