"""A wave on a uniform grid as NumPy and VTK files, written one time after the other."""

import math
import re
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.files import atomic_path
from rbwave.output.sketches.geometry_at_point import GeometryAtPoint
from rbwave.problem.tables.schema import AXES
from rbwave.truth.waves import BoxWave

_FRAME_NAME = re.compile(r"u(\d+)_\d{4,}\.vti")
_DOUBLE = np.dtype("<f8")


def _metadata(wave: BoxWave, note: str) -> dict[str, str]:
    texts = {"length_unit": wave.problem.units.length, "time_unit": wave.problem.units.time, "note": note}
    return {name: text for name, text in texts.items() if text}


def _write_npz(path: Path, wave: BoxWave, times: Array, grid: Sequence[Array], note: str) -> None:
    """Stream ``u`` into the archive, which `numpy.savez` would need whole."""
    geometry = GeometryAtPoint.of(wave)
    arrays = {
        "t": times,
        **dict(zip(AXES, grid, strict=False)),
        "speeds": [geometry.speeds.get(layer.name, math.nan) for layer in wave.problem.layers],
        "interfaces": geometry.edges,
        "parameter_names": np.array(list(geometry.point), dtype=str),
        "parameter_values": list(geometry.point.values()),
    } | _metadata(wave, note)
    header = {"descr": _DOUBLE.str, "fortran_order": False, "shape": (len(times), *map(len, grid))}
    with atomic_path(path) as temporary, zipfile.ZipFile(temporary, "w") as archive:
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w") as stream:
                np.lib.format.write_array(stream, np.asarray(array))
        with archive.open("u.npy", "w", force_zip64=True) as stream:
            np.lib.format.write_array_header_1_0(stream, header)
            for frame in wave.frames(times, grid):
                stream.write(frame.astype(_DOUBLE, copy=False).tobytes())


def _signed_bytes(text: str) -> str:
    """VTK reads text as the signed numbers of its bytes."""
    return " ".join(map(str, np.frombuffer(text.encode(), np.int8)))


def _three_axes(grid: Sequence[Array]) -> list[Array]:
    return [*grid, *[np.zeros(1)] * (3 - len(grid))]


def _spacing(grid: Sequence[Array]) -> str:
    """Return the step of each axis. An axis that the box lacks takes that of the first."""
    return " ".join(repr(float(axis[1] if len(axis) > 1 else grid[0][1])) for axis in _three_axes(grid))


def _write_image(path: Path, grid: Sequence[Array], frame: Array, metadata: dict[str, str]) -> None:
    """Write the values of one time as a .vti file."""
    fields = "".join(
        f'<Array type="String" Name="{name}" NumberOfTuples="1" format="ascii">{_signed_bytes(text)} 0</Array>\n'
        for name, text in metadata.items()
    )
    extent = " ".join(f"0 {len(axis) - 1}" for axis in _three_axes(grid))
    head = (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="ImageData" version="1.0" byte_order="LittleEndian" header_type="UInt64">\n'
        f'<ImageData WholeExtent="{extent}" Origin="0 0 0" Spacing="{_spacing(grid)}">\n'
        f"<FieldData>\n{fields}</FieldData>\n"
        f'<Piece Extent="{extent}">\n<PointData Scalars="u">\n'
        '<DataArray type="Float64" Name="u" format="appended" offset="0"/>\n'
        '</PointData>\n</Piece>\n</ImageData>\n<AppendedData encoding="raw">\n_'
    )
    with atomic_path(path) as temporary, temporary.open("wb") as stream:
        stream.write(head.encode() + (_DOUBLE.itemsize * frame.size).to_bytes(8, "little"))
        stream.write(frame.astype(_DOUBLE, copy=False).tobytes("F"))
        stream.write(b"\n</AppendedData>\n</VTKFile>\n")


def _write_legacy_vtk(path: Path, wave: BoxWave, times: Array, grid: Sequence[Array], note: str) -> None:
    """The legacy format knows no time, so each time is an array of its own."""
    counts = [len(axis) for axis in _three_axes(grid)]
    with atomic_path(path) as temporary, temporary.open("wb") as stream:

        def write_array(name: str, array: Array) -> None:
            stream.write(f"{name} 1 {array.size} double\n".encode() + array.astype(">f8").tobytes("F") + b"\n")

        title = "; ".join(["rbwave", *(f"{name}: {text}" for name, text in _metadata(wave, note).items())])
        stream.write(b"# vtk DataFile Version 3.0\n" + " ".join(title.split()).encode("ascii", "replace")[:255])
        stream.write(b"\nBINARY\nDATASET STRUCTURED_POINTS\nFIELD times 1\n")
        write_array("t", times)
        stream.write(
            f"DIMENSIONS {' '.join(map(str, counts))}\nORIGIN 0 0 0\nSPACING {_spacing(grid)}\n"
            f"POINT_DATA {math.prod(counts)}\nFIELD wave {len(times)}\n".encode()
        )
        for step, frame in enumerate(wave.frames(times, grid)):
            write_array(f"u_{step:04}", frame)


def frame_folder(path: Path) -> Path:
    """Return the folder for the frames of a .pvd file."""
    folder = path.with_name(f"{path.stem}_frames")
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{path}: its frames go in the folder {folder}, which is a file; choose another name")
    return folder


def _write_pvd(path: Path, wave: BoxWave, times: Array, grid: Sequence[Array], note: str) -> None:
    """Write one .vti file for each time, and their index.

    The frames get names that no earlier series has, so an earlier index stays valid until it is replaced.
    """
    folder = frame_folder(path)
    obsolete: list[Path] = []
    try:
        with atomic_path(path) as temporary:
            folder.mkdir(exist_ok=True)
            earlier = {file: int(match[1]) for file in folder.iterdir() if (match := _FRAME_NAME.fullmatch(file.name))}
            series = max(earlier.values(), default=0) + 1
            files = [folder / f"u{series}_{step:04}.vti" for step in range(len(times))]
            # A failure removes the new frames, and a success the earlier ones.
            obsolete = files
            for file, frame in zip(files, wave.frames(times, grid), strict=True):
                _write_image(file, grid, frame, _metadata(wave, note))
            entries = "".join(
                f'<DataSet timestep="{time!r}" part="0" file={quoteattr(f"{folder.name}/{file.name}")}/>\n'
                for time, file in zip(times.tolist(), files, strict=True)
            )
            temporary.write_text(
                '<?xml version="1.0" encoding="UTF-8"?>\n<VTKFile type="Collection" version="1.0">\n'
                f"<Collection>\n{entries}</Collection>\n</VTKFile>\n",
                encoding="utf-8",
            )
        obsolete = list(earlier)
    finally:
        for file in obsolete:
            with suppress(OSError):
                file.unlink()
        if obsolete and not any(folder.iterdir()):
            folder.rmdir()


#: By extension, these take the path, the wave, the times, the grid and the note.
WRITERS = {".npz": _write_npz, ".pvd": _write_pvd, ".vtk": _write_legacy_vtk}
