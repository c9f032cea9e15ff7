"""Reading a problem file."""

import os
import re
import stat
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rbwave.errors import InputError
from rbwave.files import PathLike
from rbwave.problem.problem import Problem
from rbwave.problem.tables.advice import show
from rbwave.problem.tables.provenance import Provenance
from rbwave.text import marked_encoding, plain_lines

if TYPE_CHECKING:
    from rbwave.problem.matrices.matrix_problem import MatrixProblem

MAX_BYTES = 2 * 2**20
MAX_NESTING = 8

_HDF5 = b"\x89HDF\r\n\x1a\n"
#: A key of very many dotted parts, which takes the parser quadratic time.
_DEEP_KEY = re.compile(
    r"""(?:^|[\[{,])[ \t]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){64}""", re.MULTILINE
)
#: Fixes for a line that is not TOML, by what it holds.
_HINTS = (
    (r"[“”„‘’]", 'use straight quotes (")'),
    (r"[−–]", "write minus as a plain hyphen"),
    (r"[^\S \t]|[\u200b\ufeff]", "replace its special spaces by plain ones"),
    (r'"[^"]*\\', "write paths with /, not \\"),
    (r"=\s*-?\d+,\d", "write decimals with a point"),
    (r"[=\[,]\s*-?\.\d|\d\.(?!\d)", "write a digit on both sides of a decimal point"),
    (r"=\s*[A-Za-z]", "put text in quotes"),
    (r"=\s*[-\d.e]+\s*[A-Za-z*/]", "write a plain number, without units or arithmetic"),
)


def _read_bytes(path: PathLike) -> bytes:
    try:
        if stat.S_ISDIR(os.stat(path).st_mode):
            raise InputError(f"{path}: is a folder; give a problem file (.toml)")
        with open(path, "rb") as stream:
            data = stream.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot read ({error.strerror}); give the path of a problem file") from None
    if data.startswith(_HDF5):
        raise InputError(f"{path}: is an HDF5 file, such as a trained model; give a problem file (.toml)")
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: is larger than {MAX_BYTES >> 20} MiB; put long signals in a wavelet_file")
    return data


def _decode(data: bytes, label: str) -> str:
    encoding = marked_encoding(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise InputError(f"{label}: line {line} is not {encoding.upper()} text; save the file as UTF-8") from None
    if "\0" in text:
        raise InputError(f"{label}: is binary, or UTF-16 with no byte-order mark; save the file as UTF-8 text")
    return plain_lines(text)


def _syntax_error(text: str, error: ValueError, label: str) -> InputError:
    cause = " ".join(str(error).split())[:200]
    place = re.search(r"at line (\d+),", cause)
    line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
    if "twice" in cause or "overwrite" in cause:
        fix = "give each key once, and write [[double brackets]] for tables that repeat"
    else:
        code = line[:1000].partition("#")[0]
        fix = next((hint for pattern, hint in _HINTS if re.search(pattern, code)), "correct the syntax there")
    return InputError(f"{label}: not valid TOML: {cause}, in {show(line.strip(' '))}; {fix}")


def _is_deeper(value: Any, limit: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    entries = value.values() if isinstance(value, dict) else value
    return limit == 0 or any(_is_deeper(entry, limit - 1) for entry in entries)


def _parse(text: str, label: str) -> dict[str, Any]:
    try:
        tables = None if _DEEP_KEY.search(text) else tomllib.loads(text)
    except RecursionError:
        tables = None
    except ValueError as error:
        raise _syntax_error(text, error, label) from None
    if tables is None or _is_deeper(tables, MAX_NESTING):
        raise InputError(f"{label}: nests tables or lists more than {MAX_NESTING} deep; remove the extra levels")
    return tables


def load_problem(path: PathLike) -> "Problem | MatrixProblem":
    """Read a TOML problem file.

    Parameters
    ----------
    path
        The file. The files that it names are relative to its folder.

    Returns
    -------
    Problem or MatrixProblem
        It is a `MatrixProblem` if the file has the table ``matrices``.

    Raises
    ------
    InputError
        If the file cannot be read, or describes no valid problem. The message names the file, the key and the fix.

    Warns
    -----
    RbwaveWarning
        For a likely mistake, such as a receiver on a Dirichlet wall.

    Examples
    --------
    >>> problem = rbwave.load_problem("shot.toml")
    >>> model = rbwave.train(problem, tol=1e-3)
    """
    if not isinstance(path, str | os.PathLike) or "\0" in os.fspath(path):
        raise InputError(f"load_problem: {show(path)} is not a path; give the name of a problem file")
    label = os.fspath(path)
    tables = _parse(_decode(_read_bytes(path), label), label)
    source = Provenance(label, Path(path).parent)
    if "matrices" in tables:
        # Imported here, so that other problems do not wait for SciPy's solvers.
        from rbwave.problem.matrices.matrix_problem import MatrixProblem

        return MatrixProblem.from_tables(tables, source)
    return Problem.from_tables(tables, source)
