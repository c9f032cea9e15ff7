"""Read and write the model file. docs/model-file.md describes the format."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import chain
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.files import PathLike
from rbwave.online.container import Container, digest, document, parse_document
from rbwave.online.contents import KeptBasis, ModelData, Piece, TrainingRecord
from rbwave.online.format_1 import from_format_1
from rbwave.online.reduced import ReducedSystem, without_caches
from rbwave.problem.parameters.box import ParameterBox
from rbwave.truth.affine_terms import AffineTerms
from rbwave.truth.results import SnapshotPlan, TraceSpace

MODEL_FILE = Container("model", 3, "restore it from a copy, or train again")
_SYSTEM_ARRAYS = "operator", "load", "residual", "gram", "term_weights", "snapshot_weights"
_STORED = "stored_"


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
    """Return the datasets of a piece, apart from its kept basis."""
    system = piece.system
    header = {"size": system.size, "floor": system.floor, "basis": piece.basis and piece.basis.digests}
    arrays = {"header": document(header), "ends": system.box.ends, "outputs": piece.outputs}
    return arrays | snapshot_plan_arrays(piece.snapshot_plan) | {name: getattr(system, name) for name in _SYSTEM_ARRAYS}


def piece_from(arrays: dict[str, Array], terms: AffineTerms, basis: KeptBasis | None) -> Piece:
    header = parse_document(arrays["header"])
    reduced = {name: arrays[name] for name in _SYSTEM_ARRAYS}
    system = ReducedSystem(terms, terms.box.part(arrays["ends"]), header["size"], floor=header["floor"], **reduced)
    return Piece(system, arrays["outputs"], snapshot_plan_from(arrays), basis)


def add_prefix(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    return {prefix + name: array for name, array in arrays.items()}


def prefixed(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    """Select the arrays whose names have this prefix, and strip it."""
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _arrays(contents: ModelData) -> dict[str, Array]:
    box = contents.terms.box
    trace_space = contents.trace_space
    header = {
        "parameters": [[name, *ends] for name, ends in box.ranges.items()],
        "positive": box.positive,
        "fixed": box.fixed,
        "terms": without_caches(contents.terms, "box"),
        "recorder": without_caches(trace_space, "knots", "footprints"),
        "pieces": len(contents.pieces),
    }
    if box.units:
        header["units"] = box.units
    arrays = {
        "header": document(header),
        "problem": np.array(contents.problem_json.encode()),
        "training": document(asdict(contents.training)),
        "knots": trace_space.knots,
        "footprints": trace_space.footprints,
    }
    for number, piece in enumerate(contents.pieces):
        arrays |= add_prefix(piece_arrays(piece), f"piece_{number}_")
    return arrays | add_prefix(contents.stored, _STORED)


def checksum_of(contents: ModelData) -> str:
    return digest(_arrays(contents))


def write_contents(path: PathLike, contents: ModelData) -> None:
    vectors = chain.from_iterable(piece.basis.vectors for piece in contents.pieces if piece.basis)
    MODEL_FILE.write(path, _arrays(contents), vectors)


@dataclass(frozen=True)
class _StoredVectors(Sequence[Array]):
    """This sequence reads a piece's basis vectors from the file on demand, from bulk array ``first`` on."""

    path: str
    first: int
    digests: list[str]

    def __len__(self) -> int:
        return len(self.digests)

    def __getitem__(self, number: Any) -> Any:
        return MODEL_FILE.read_bulk(self.path, self.first + number, self.digests[number])


def _contents(arrays: dict[str, Array], path: str) -> ModelData:
    header = parse_document(arrays["header"])
    ranges = {name: (float(low), float(high)) for name, low, high in header["parameters"]}
    box = ParameterBox(ranges, header["positive"], tuple(header["fixed"]), header.get("units", {}))
    terms = AffineTerms(box, **_tuples(header["terms"]))
    pieces = []
    first = 0
    for number in range(header["pieces"]):
        datasets = prefixed(arrays, f"piece_{number}_")
        digests = parse_document(datasets["header"])["basis"]
        pieces.append(piece_from(datasets, terms, digests and KeptBasis(_StoredVectors(path, first, digests), digests)))
        first += len(digests or ())
    trace_space = TraceSpace(knots=arrays["knots"], footprints=arrays["footprints"], **_tuples(header["recorder"]))
    training = TrainingRecord(**parse_document(arrays["training"]))
    return ModelData(arrays["problem"].item().decode(), prefixed(arrays, _STORED), trace_space, training, tuple(pieces))


def read_contents(path: PathLike) -> tuple[ModelData, str]:
    """Return the contents, and the file's checksum."""
    arrays = MODEL_FILE.read(path)
    try:
        is_format_1 = "medium" in parse_document(arrays["header"])
        contents = _contents(from_format_1(arrays) if is_format_1 else arrays, os.path.abspath(path))
        if contents.pieces and all(_shapes_agree(piece, contents.trace_space) for piece in contents.pieces):
            return contents, digest(arrays)
    except (KeyError, TypeError, ValueError, IndexError, AttributeError):
        pass
    raise MODEL_FILE.damaged(path)


def _shapes_agree(piece: Piece, trace_space: TraceSpace) -> bool:
    """Check the arrays' shapes, since the compiled kernels check no index. A bad formula raises an error."""
    system = piece.system
    terms = system.terms
    enriched = system.enclosure_size
    count, loads = len(terms.operator), len(terms.load)
    # Galerkin models store their projected terms, and least-squares models their Gram matrix.
    operator_terms, load_terms, gram_rows = (count, loads, 0) if terms.orthogonal else (0, 0, enriched)
    terms.compiled((*terms.load, *terms.operator, *terms.wave, *terms.reach, terms.stability, terms.plain))
    return (
        1 <= system.size <= enriched
        and system.snapshot_weights.ndim == 1
        and system.operator.shape == (operator_terms, enriched, enriched)
        and system.load.shape == (load_terms, enriched)
        and system.gram.shape == (gram_rows, enriched)
        and len(system.residual) <= system.residual.shape[1] == loads + count * enriched
        and system.term_weights.shape == (count, enriched)
        and piece.outputs.shape == (len(terms.wave), len(trace_space.names), trace_space.size, enriched)
        and trace_space.footprints.shape == (len(trace_space.names), len(terms.reach))
        and len(trace_space.derivatives) == len(terms.wave)
    )
