"""What all saved results share: the check of a file's extension, and the saving of a report."""

import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from html import escape
from pathlib import Path
from typing import Any

from rbwave.errors import InputError
from rbwave.files import PathLike, atomic_path, check_writable

PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def check_output_path(path: PathLike, subject: str, suffixes: Sequence[str]) -> str:
    """Fail before any long work if ``subject`` cannot be saved under this name. Return the extension in lower case."""
    suffix = Path(path).suffix.lower()
    if suffix not in suffixes:
        choices = f"{', '.join(suffixes[:-1])} or {suffixes[-1]}"
        raise InputError(f"{path}: {subject} is saved as {choices}; change the extension")
    check_writable(path)
    return suffix


def check_report_path(path: PathLike, other_suffixes: Sequence[str] = ()) -> str:
    """Apply `check_output_path` to a `Reportable`, which may offer other formats beside HTML and JSON."""
    return check_output_path(path, "a report", (".html", ".htm", ".json", *other_suffixes))


class Reportable(ABC):
    """This result can be saved as a page or as JSON, and a notebook displays it as that page."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain data for JSON."""

    @abstractmethod
    def to_html(self) -> str:
        """Return the report as one self-contained page."""

    def save(self, path: PathLike) -> None:
        """Write the report. An existing file is replaced only once the new one is whole.

        Parameters
        ----------
        path : str or path-like
            A ``.html`` file gets the self-contained page, and a ``.json`` file the data of `to_dict`.

        Raises
        ------
        InputError
            If the extension is another, or the file cannot be written.
        """
        text = json.dumps(self.to_dict(), indent=2) + "\n" if check_report_path(path) == ".json" else self.to_html()
        with atomic_path(path) as temporary:
            temporary.write_text(text, encoding="utf-8", errors="backslashreplace")

    def _repr_html_(self) -> str:
        # The frame keeps the page's styles away from the notebook's.
        return f'<iframe sandbox srcdoc="{escape(self.to_html())}" style="width:100%;height:80vh;border:0"></iframe>'
