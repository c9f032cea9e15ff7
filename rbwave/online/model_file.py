"""The model file. docs/model-file.md describes the format."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from itertools import chain
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.files import PathLike
from rbwave.online.container import Container, digest, document, parse_document
from rbwave.online.contents import Contents, KeptBasis, Piece, Training
from rbwave.online.format_1 import from_format_1
from rbwave.online.reduced import ReducedSystem
from rbwave.problem.parameters import ParameterBox
from rbwave.truth.results import Recipe, Recorder
from rbwave.truth.terms import AffineTerms

MODEL_FILE = Container("model", 3, "restore it from a copy, or train again")
_SYSTEM_ARRAYS = "operator", "load", "residual", "gram", "term_weights", "snapshot_weights"
_STORED = "stored_"


def _plain_fields(record: Any, *left_out: str) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record) if field.name not in left_out}


def _tuples(table: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in table.items()}


def recipe_arrays(recipe: Recipe) -> dict[str, Array]:
    used = np.zeros(recipe.modes[-1] + 1, dtype=bool)
    used[recipe.modes] = True
    return {
        "snapshot_points": recipe.points,
        "combination": recipe.combination,
        "modes": np.packbits(used),
        "accuracy": np.array(recipe.accuracy),
    }


def recipe_from(arrays: dict[str, Array]) -> Recipe:
    modes = np.flatnonzero(np.unpackbits(arrays["modes"]))
    return Recipe(arrays["snapshot_points"], arrays["combination"], modes, float(arrays["accuracy"]))


def piece_arrays(piece: Piece) -> dict[str, Array]:
    """All but its kept basis."""
    system = piece.system
    header = {"size": system.size, "floor": system.floor, "basis": piece.basis and piece.basis.digests}
    arrays = {"header": document(header), "ends": system.box.ends, "outputs": piece.outputs}
    return arrays | recipe_arrays(piece.recipe) | {name: getattr(system, name) for name in _SYSTEM_ARRAYS}


def piece_from(arrays: dict[str, Array], terms: AffineTerms, basis: KeptBasis | None) -> Piece:
    header, reduced = parse_document(arrays["header"]), {name: arrays[name] for name in _SYSTEM_ARRAYS}
    system = ReducedSystem(terms, terms.box.part(arrays["ends"]), header["size"], floor=header["floor"], **reduced)
    return Piece(system, arrays["outputs"], recipe_from(arrays), basis)


def prefixed(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays whose names have this prefix, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _arrays(contents: Contents) -> dict[str, Array]:
    box, recorder = contents.terms.box, contents.recorder
    header = {
        "parameters": [[name, *ends] for name, ends in box.ranges.items()],
        "positive": box.positive,
        "fixed": box.fixed,
        "terms": _plain_fields(contents.terms, "box"),
        "recorder": _plain_fields(recorder, "knots", "footprints"),
        "pieces": len(contents.pieces),
    } | ({"units": box.units} if box.units else {})
    arrays = {
        "header": document(header),
        "problem": np.array(contents.problem_json.encode()),
        "training": document(asdict(contents.training)),
        "knots": recorder.knots,
        "footprints": recorder.footprints,
    }
    for number, piece in enumerate(contents.pieces):
        arrays |= {f"piece_{number}_{name}": array for name, array in piece_arrays(piece).items()}
    return arrays | {_STORED + name: array for name, array in contents.stored.items()}


def checksum_of(contents: Contents) -> str:
    return digest(_arrays(contents))


def write_contents(path: PathLike, contents: Contents) -> None:
    vectors = chain.from_iterable(piece.basis.vectors for piece in contents.pieces if piece.basis)
    MODEL_FILE.write(path, _arrays(contents), vectors)


@dataclass(frozen=True)
class _StoredVectors(Sequence[Array]):
    path: str
    first: int
    digests: list[str]

    def __len__(self) -> int:
        return len(self.digests)

    def __getitem__(self, number: Any) -> Any:
        return MODEL_FILE.read_bulk(self.path, self.first + number, self.digests[number])


def _contents(arrays: dict[str, Array], path: str) -> Contents:
    header, pieces, first = parse_document(arrays["header"]), [], 0
    ranges = {name: (float(low), float(high)) for name, low, high in header["parameters"]}
    box = ParameterBox(ranges, header["positive"], tuple(header["fixed"]), header.get("units", {}))
    terms = AffineTerms(box, **_tuples(header["terms"]))
    for number in range(header["pieces"]):
        own = prefixed(arrays, f"piece_{number}_")
        digests = parse_document(own["header"])["basis"]
        pieces.append(piece_from(own, terms, digests and KeptBasis(_StoredVectors(path, first, digests), digests)))
        first += len(digests or ())
    recorder = Recorder(knots=arrays["knots"], footprints=arrays["footprints"], **_tuples(header["recorder"]))
    training = Training(**parse_document(arrays["training"]))
    return Contents(arrays["problem"].item().decode(), prefixed(arrays, _STORED), recorder, training, tuple(pieces))


def read_contents(path: PathLike) -> tuple[Contents, str]:
    """The contents, and the file's checksum."""
    arrays = MODEL_FILE.read(path)
    try:
        is_first = "medium" in parse_document(arrays["header"])
        contents = _contents(from_format_1(arrays) if is_first else arrays, os.path.abspath(path))
        if contents.pieces and all(_shapes_agree(piece, contents.recorder) for piece in contents.pieces):
            return contents, digest(arrays)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        pass
    raise MODEL_FILE.damaged(path)


def _shapes_agree(piece: Piece, recorder: Recorder) -> bool:
    """The compiled kernels check no index."""
    system, terms = piece.system, piece.system.terms
    whole, count, loads = system.enclosure_size, len(terms.operator), len(terms.load)
    terms.compiled((*terms.load, *terms.operator, *terms.wave, *terms.reach, terms.stability, terms.plain))
    return (
        1 <= system.size <= whole
        and system.snapshot_weights.ndim == 1
        and system.operator.shape == (count * terms.orthogonal, whole, whole)
        and system.load.shape == (loads * terms.orthogonal, whole)
        and system.gram.shape == (0 if terms.orthogonal else whole, whole)
        and len(system.residual) <= system.residual.shape[1] == loads + count * whole
        and system.term_weights.shape == (count, whole)
        and piece.outputs.shape == (len(terms.wave), len(recorder.names), recorder.size, whole)
        and recorder.footprints.shape == (len(recorder.names), len(terms.reach))
        and len(recorder.derivatives) == len(terms.wave)
    )
