"""What a trained model consists of, and its file. docs/model-file.md describes the format."""

import os
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from rbwave.arrays import Array
from rbwave.files import PathLike
from rbwave.online.container import Container, digest, document, parse_document
from rbwave.online.records import KeptBasis, Recipe, Training
from rbwave.online.reduced import ReducedSystem
from rbwave.online.traces import Recording
from rbwave.truth.very_weak.medium import Medium

MODEL_FILE = Container("model", 1, "restore it from a copy, or train again")

_SYSTEM_ARRAYS = "operator", "load", "residual", "term_weights", "snapshot_weights"
_RECORDING_ARRAYS = "time_breaks", "outputs", "footprints"
_STORED = "stored_"


@dataclass(frozen=True, eq=False)
class Contents:
    problem_json: str
    #: What `Discretization` needs beside the problem.
    stored: dict[str, Array]
    system: ReducedSystem
    recording: Recording
    training: Training
    recipe: Recipe
    basis: KeptBasis | None

    def arrays(self) -> dict[str, np.ndarray]:
        system, recording = self.system, self.recording
        header = {
            "medium": asdict(system.medium),
            "size": system.size,
            "floor": system.floor,
            "receivers": recording.names,
            "samples": recording.samples,
            "degree": recording.degree,
            "basis": self.basis and self.basis.digests,
        }
        return {
            "header": document(header),
            "problem": np.array(self.problem_json.encode()),
            "training": document(asdict(self.training)),
            **recipe_arrays(self.recipe),
            **{name: getattr(system, name) for name in _SYSTEM_ARRAYS},
            **{name: getattr(recording, name) for name in _RECORDING_ARRAYS},
            **{_STORED + name: array for name, array in self.stored.items()},
        }

    @property
    def checksum(self) -> str:
        return digest(self.arrays())

    def without_caches(self) -> "Contents":
        return replace(self, system=replace(self.system), recording=replace(self.recording))

    def write(self, path: PathLike) -> None:
        MODEL_FILE.write(path, self.arrays(), self.basis.vectors if self.basis else ())


def recipe_arrays(recipe: Recipe) -> dict[str, np.ndarray]:
    used = np.zeros(recipe.modes[-1] + 1, dtype=bool)
    used[recipe.modes] = True
    return {
        "snapshot_points": recipe.points,
        "combination": recipe.combination,
        "modes": np.packbits(used),
        "accuracy": np.array(recipe.accuracy),
    }


def recipe_from(arrays: dict[str, np.ndarray]) -> Recipe:
    modes = np.flatnonzero(np.unpackbits(arrays["modes"]))
    return Recipe(arrays["snapshot_points"], arrays["combination"], modes, float(arrays["accuracy"]))


@dataclass(frozen=True)
class _StoredVectors(Sequence[Array]):
    path: str
    digests: list[str]

    def __len__(self) -> int:
        return len(self.digests)

    def __getitem__(self, number: Any) -> Any:
        return MODEL_FILE.read_bulk(self.path, number, self.digests[number])


def read_contents(path: PathLike) -> Contents:
    arrays = MODEL_FILE.read(path)
    try:
        header = parse_document(arrays["header"])
        medium = Medium(**{key: tuple(values) for key, values in header["medium"].items()})
        reduced = {name: arrays[name] for name in _SYSTEM_ARRAYS}
        recorded = {name: arrays[name] for name in _RECORDING_ARRAYS}
        digests = header["basis"]
        contents = Contents(
            arrays["problem"].item().decode(),
            {name.removeprefix(_STORED): array for name, array in arrays.items() if name.startswith(_STORED)},
            ReducedSystem(medium, header["size"], floor=header["floor"], **reduced),
            Recording(tuple(header["receivers"]), header["samples"], degree=header["degree"], **recorded),
            Training(**parse_document(arrays["training"])),
            recipe_from(arrays),
            digests and KeptBasis(_StoredVectors(os.path.abspath(path), digests), digests),
        )
        if _shapes_agree(contents):
            return contents
    except (KeyError, TypeError, ValueError, IndexError):
        pass
    raise MODEL_FILE.damaged(path)


def _shapes_agree(contents: Contents) -> bool:
    """The compiled kernels check no index."""
    system, recording = contents.system, contents.recording
    medium, whole = system.medium, system.enclosure_size
    terms, loads, columns = len(medium.operator_terms), len(medium.load_terms), system.residual.shape[1]
    return (
        1 <= system.size <= whole
        and system.operator.shape == (terms, whole, whole)
        and system.load.shape == (loads, whole)
        and len(system.residual) <= columns == loads + terms * whole
        and system.term_weights.shape == (terms, whole)
        and system.snapshot_weights.shape == (whole,)
        and recording.outputs.shape[:2] == (len(medium.wave_terms), len(recording.names))
        and recording.outputs.shape[2:] == (len(recording.time_breaks) + recording.degree - 3, whole)
    )
