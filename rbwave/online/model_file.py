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
from rbwave.online.contents import KeptBasis, ModelData, Piece, TrainingRecord
from rbwave.online.format_1 import from_format_1
from rbwave.online.reduced import ReducedSystem
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.results import SnapshotPlan, TraceSpace

MODEL_FILE = Container("model", 3, "restore it from a copy, or train again")
_SYSTEM_ARRAYS = "operator", "load", "residual", "gram", "term_weights", "snapshot_weights"
_STORED = "stored_"


def _plain_fields(record: Any, *left_out: str) -> dict[str, Any]:
    return {field.name: getattr(record, field.name) for field in fields(record) if field.name not in left_out}


def _tuples(table: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in table.items()}


def snapshot_plan_arrays(snapshot_plan: SnapshotPlan) -> dict[str, Array]:
    used = np.zeros(snapshot_plan.modes[-1] + 1, dtype=bool)
    used[snapshot_plan.modes] = True
    return {
        "snapshot_points": snapshot_plan.points,
        "combination": snapshot_plan.combination,
        "modes": np.packbits(used),
        "accuracy": np.array(snapshot_plan.accuracy),
    }


def snapshot_plan_from(arrays: dict[str, Array]) -> SnapshotPlan:
    modes = np.flatnonzero(np.unpackbits(arrays["modes"]))
    return SnapshotPlan(arrays["snapshot_points"], arrays["combination"], modes, float(arrays["accuracy"]))


def piece_arrays(piece: Piece) -> dict[str, Array]:
    """All but its kept basis."""
    system = piece.system
    header = {"size": system.size, "floor": system.floor, "basis": piece.basis and piece.basis.digests}
    arrays = {"header": document(header), "ends": system.box.ends, "outputs": piece.outputs}
    return arrays | snapshot_plan_arrays(piece.snapshot_plan) | {name: getattr(system, name) for name in _SYSTEM_ARRAYS}


def piece_from(arrays: dict[str, Array], terms: AffineTerms, basis: KeptBasis | None) -> Piece:
    header, reduced = parse_document(arrays["header"]), {name: arrays[name] for name in _SYSTEM_ARRAYS}
    system = ReducedSystem(terms, terms.box.part(arrays["ends"]), header["size"], floor=header["floor"], **reduced)
    return Piece(system, arrays["outputs"], snapshot_plan_from(arrays), basis)


def prefixed(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    """The arrays whose names have this prefix, without it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _arrays(contents: ModelData) -> dict[str, Array]:
    box, trace_space = contents.terms.box, contents.trace_space
    header = {
        "parameters": [[name, *ends] for name, ends in box.ranges.items()],
        "positive": box.positive,
        "fixed": box.fixed,
        "terms": _plain_fields(contents.terms, "box"),
        "recorder": _plain_fields(trace_space, "knots", "footprints"),
        "pieces": len(contents.pieces),
    } | ({"units": box.units} if box.units else {})
    arrays = {
        "header": document(header),
        "problem": np.array(contents.problem_json.encode()),
        "training": document(asdict(contents.training)),
        "knots": trace_space.knots,
        "footprints": trace_space.footprints,
    }
    for number, piece in enumerate(contents.pieces):
        arrays |= {f"piece_{number}_{name}": array for name, array in piece_arrays(piece).items()}
    return arrays | {_STORED + name: array for name, array in contents.stored.items()}


def checksum_of(contents: ModelData) -> str:
    return digest(_arrays(contents))


def write_contents(path: PathLike, contents: ModelData) -> None:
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


def _contents(arrays: dict[str, Array], path: str) -> ModelData:
    header, pieces, first = parse_document(arrays["header"]), [], 0
    ranges = {name: (float(low), float(high)) for name, low, high in header["parameters"]}
    box = ParameterBox(ranges, header["positive"], tuple(header["fixed"]), header.get("units", {}))
    terms = AffineTerms(box, **_tuples(header["terms"]))
    for number in range(header["pieces"]):
        own = prefixed(arrays, f"piece_{number}_")
        digests = parse_document(own["header"])["basis"]
        pieces.append(piece_from(own, terms, digests and KeptBasis(_StoredVectors(path, first, digests), digests)))
        first += len(digests or ())
    trace_space = TraceSpace(knots=arrays["knots"], footprints=arrays["footprints"], **_tuples(header["recorder"]))
    training = TrainingRecord(**parse_document(arrays["training"]))
    return ModelData(arrays["problem"].item().decode(), prefixed(arrays, _STORED), trace_space, training, tuple(pieces))


def read_contents(path: PathLike) -> tuple[ModelData, str]:
    """The contents, and the file's checksum."""
    arrays = MODEL_FILE.read(path)
    try:
        is_first = "medium" in parse_document(arrays["header"])
        contents = _contents(from_format_1(arrays) if is_first else arrays, os.path.abspath(path))
        if contents.pieces and all(_shapes_agree(piece, contents.trace_space) for piece in contents.pieces):
            return contents, digest(arrays)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        pass
    raise MODEL_FILE.damaged(path)


def _shapes_agree(piece: Piece, trace_space: TraceSpace) -> bool:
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
        and piece.outputs.shape == (len(terms.wave), len(trace_space.names), trace_space.size, whole)
        and trace_space.footprints.shape == (len(trace_space.names), len(terms.reach))
        and len(trace_space.derivatives) == len(terms.wave)
    )
