"""The sources, receivers and initial state of a `MatrixProblem`, and all its arrays as a model file holds them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array, Indices
from rbwave.errors import warn
from rbwave.problem.acquisition.receivers import MAX_RECEIVERS, QUANTITIES, check_receiver_names, derivative_of
from rbwave.problem.acquisition.shots import check_experiments, check_trace_count, read_shot, shot_names
from rbwave.problem.acquisition.signals import survey
from rbwave.problem.acquisition.wavelet_tables import WAVELET_KEYS, wavelet_from, wavelet_table
from rbwave.problem.acquisition.wavelets import Wavelet
from rbwave.problem.matrices.definiteness import FixedMass, check_definite
from rbwave.problem.matrices.entries import Unknowns
from rbwave.problem.matrices.fixed_unknowns import Loading, find_fixed, listed_unknowns
from rbwave.problem.matrices.matrix_files import read_vector
from rbwave.problem.matrices.matrix_terms import KINDS, MAX_TERMS, read_coefficient, read_terms, symmetric_terms
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.tables.provenance import Provenance
from rbwave.problem.tables.schema import (
    BadKey,
    as_table,
    check_at,
    choice,
    count,
    given_name,
    number,
    numbered,
    required,
)

STATES = "displacement", "velocity"


@dataclass(frozen=True, eq=False)
class VectorSource:
    """A summand of f: coefficient × vector × wavelet."""

    key: str
    coefficient: str
    vector: Array = field(repr=False)
    wavelet: Wavelet
    shot: str = ""

    @property
    def table(self) -> dict[str, Any]:
        shot = {"shot": self.shot} if self.shot else {}
        return {"coefficient": self.coefficient} | wavelet_table(self.wavelet) | shot


@dataclass(frozen=True)
class VectorReceiver:
    """A receiver records the product of the state with a row of `MatrixData.observation`.

    Attributes
    ----------
    name : str
        The name of its trace.
    derivative : int
        How often it differentiates that product in time: 1 for a velocity, and 2 for an acceleration.
    """

    name: str
    derivative: int = 0


def _sources(value: Any, unknowns: Unknowns, box: ParameterBox, origin: Provenance) -> Iterator[VectorSource]:
    for key, entry in numbered(value, "source", MAX_TERMS):
        table = as_table(entry, key, ("vector", "amplitude", "coefficient", "shot", *WAVELET_KEYS))
        formula, factor, *_ = read_coefficient(table.get("coefficient", 1), key, box, signed=True)
        factor *= check_at(f"{key}.amplitude", number, table.get("amplitude", 1))
        vector = read_vector(required(table, "vector", key), f"{key}.vector", unknowns, origin, factor)
        yield VectorSource(key, formula, vector, wavelet_from(table, key, origin), read_shot(table, key))


def _receivers(
    value: Any, unknowns: Unknowns, box: ParameterBox, origin: Provenance
) -> tuple[dict[str, VectorReceiver], sp.csr_array]:
    """Return the receivers by key, and their vectors as rows."""
    receivers = {}
    rows = [sp.csr_array((0, unknowns.size))]
    for key, entry in numbered(value, "receiver", MAX_RECEIVERS):
        table = as_table(entry, key, ("name", "vector", "quantity"))
        name = check_at(f"{key}.name", given_name, required(table, "name", key))
        quantity = check_at(f"{key}.quantity", choice, table.get("quantity", QUANTITIES[0]), QUANTITIES)
        receivers[key] = VectorReceiver(name, derivative_of(quantity))
        rows.append(sp.csr_array(read_vector(required(table, "vector", key), f"{key}.vector", unknowns, origin)[None]))
        if not rows[-1].nnz:
            raise BadKey(f"{key}.vector", "is all zero; give the weights of the unknowns that it records")
    check_receiver_names(((key, receiver.name) for key, receiver in receivers.items()), box.ranges)
    return receivers, sp.vstack(rows, format="csr")


def _sparse_arrays(name: str, matrix: sp.csr_array) -> dict[str, Array]:
    indices = {f"{name}_columns": matrix.indices.astype(np.int32), f"{name}_starts": matrix.indptr.astype(np.int64)}
    return {f"{name}_values": matrix.data} | indices


def _stored_sparse(stored: Mapping[str, Array], name: str, shape: tuple[int, int]) -> sp.csr_array:
    matrix = sp.csr_array(tuple(stored[f"{name}_{part}"] for part in ("values", "columns", "starts")), shape, float)
    matrix.check_format()
    return matrix


@dataclass(frozen=True, eq=False)
class MatrixData:
    """The system that is solved. It has all the user's unknowns but the fixed ones.

    Attributes
    ----------
    matrices
        The exactly symmetric matrices, by kind and then by coefficient.
    fixed_mass
        The parameter-independent mass matrix W that defines the norm.
    sources, initial, receivers
        The summands of f, the initial vectors by name, and the receivers.
    observation
        The output matrix (receiver, unknown).
    fixed
        The user's numbers of the unknowns that are held at zero, in increasing order.
    penalty_floors
        By coefficient, the value below which its penalties no longer hold those unknowns.
    """

    matrices: dict[str, dict[str, sp.csr_array]]
    fixed_mass: FixedMass
    sources: tuple[VectorSource, ...]
    initial: dict[str, Array]
    receivers: tuple[VectorReceiver, ...]
    observation: sp.csr_array
    fixed: Indices
    penalty_floors: dict[str, float]

    @classmethod
    def read(cls, tables: Mapping[str, Any], box: ParameterBox, duration: float, origin: Provenance) -> Self:
        """Read a user's tables, with all checks."""
        terms, unknowns = read_terms(tables, box, origin)
        sources = tuple(_sources(tables.get("source"), unknowns, box, origin))
        states = as_table(tables.get("initial", {}), "initial", STATES)
        initial = {name: read_vector(value, f"initial.{name}", unknowns, origin) for name, value in states.items()}
        if not any(vector.any() for vector in (*initial.values(), *(source.vector for source in sources))):
            raise BadKey("", "the initial data and the sources are all zero; give a source or an initial state")
        receivers, observation = _receivers(tables.get("receiver"), unknowns, box, origin)
        shots = {source.key: source.shot for source in sources}
        derivatives = {key: receiver.derivative for key, receiver in receivers.items()}
        check_experiments(shots, derivatives, [f"initial.{name}" for name in initial])
        check_trace_count(len(shot_names(shots.values())), len(receivers))
        bandwidths = [survey(source.wavelet, duration).bandwidth for source in sources if source.vector.any()]
        loading = Loading(
            duration=duration,
            frequency=max(1 / duration, 2 * np.pi * max(bandwidths, default=0.0)),
            loads={source.key: source.vector for source in sources},
            initial={f"initial.{name}": vector for name, vector in initial.items()},
            receivers=list(receivers),
            observation=observation,
        )
        listed = check_at("fixed", listed_unknowns, tables.get("fixed", []), unknowns.size)
        fixed = find_fixed(terms, loading, listed)
        kept = np.flatnonzero(~fixed.mask)
        terms = symmetric_terms(terms, kept)
        fixed_mass = check_definite(terms, duration, kept)
        matrices = {kind: dict[str, Any]() for kind in KINDS}
        for kind, sums in matrices.items():
            for term in terms[kind]:
                sums[term.formula] = term.matrix + sums.get(term.formula, 0)
        for note in fixed.notes:
            warn(f"{origin.label}: {note}")
        return cls(
            matrices=matrices,
            fixed_mass=fixed_mass,
            sources=tuple(replace(source, vector=source.vector[kept]) for source in sources),
            initial={name: vector[kept] for name, vector in initial.items()},
            receivers=tuple(receivers.values()),
            observation=observation[:, kept] if fixed.mask.any() else observation,
            fixed=np.flatnonzero(fixed.mask),
            penalty_floors=fixed.floors,
        )

    @property
    def size(self) -> int:
        """Return the number of unknowns that are solved for."""
        return int(self.observation.shape[1])

    @property
    def rows(self) -> int:
        """Return the size of the user's matrices."""
        return self.size + len(self.fixed)

    def with_fixed(self, states: Array) -> Array:
        """Return states (…, unknown) in the user's numbering, with zeros for the fixed unknowns."""
        if not len(self.fixed):
            return states
        return np.insert(states, self.fixed - np.arange(len(self.fixed)), 0.0, axis=-1)

    @property
    def arrays(self) -> dict[str, Array]:
        """Return all arrays by name, as a model file holds them."""
        arrays = self.initial | _sparse_arrays("receivers", self.observation)
        arrays |= {f"source_{place}": source.vector for place, source in enumerate(self.sources)}
        for kind in KINDS:
            for place, matrix in enumerate(self.matrices[kind].values()):
                arrays |= _sparse_arrays(f"{kind}_{place}", matrix)
        if len(self.fixed):
            arrays["fixed"] = self.fixed.astype(np.int64)
        return arrays

    @property
    def table(self) -> dict[str, Any]:
        """Return all but the `arrays`, for JSON."""
        fixed = {"fixed": {"count": len(self.fixed), "floors": self.penalty_floors}} if len(self.fixed) else {}
        derivatives = [receiver.derivative for receiver in self.receivers]
        return {kind: list(self.matrices[kind]) for kind in KINDS} | {
            **fixed,
            **({"derivatives": derivatives} if any(derivatives) else {}),
            "size": self.size,
            "reference": self.fixed_mass.reference,
            "share": self.fixed_mass.fraction,
            "source": [source.table for source in self.sources],
            "initial": sorted(self.initial),
            "receiver": [receiver.name for receiver in self.receivers],
        }

    @classmethod
    def restore(cls, table: Mapping[str, Any], stored: Mapping[str, Array], origin: Provenance) -> Self:
        """Rebuild the data from `table` and `arrays`, which were checked before they were stored."""
        size = int(table["size"])
        matrices = {kind: dict[str, Any]() for kind in KINDS}
        for kind, terms in matrices.items():
            for place, formula in enumerate(table[kind]):
                terms[formula] = _stored_sparse(stored, f"{kind}_{place}", (size, size))
        sources = []
        for place, (key, entry) in enumerate(numbered(table["source"], "source", MAX_TERMS)):
            vector = stored[f"source_{place}"].reshape(size)
            wavelet = wavelet_from(entry, key, origin)
            sources.append(VectorSource(key, entry["coefficient"], vector, wavelet, read_shot(entry, key)))
        reference = {formula: float(value) for formula, value in table["reference"].items()}
        fixed_mass = FixedMass(reference, float(table["share"]))
        initial = {name: stored[name].reshape(size) for name in table["initial"]}
        observation = _stored_sparse(stored, "receivers", (len(table["receiver"]), size))
        orders = [count(order, 0, 2) for order in table.get("derivatives", [0] * len(table["receiver"]))]
        receivers = tuple(VectorReceiver(*pair) for pair in zip(table["receiver"], orders, strict=True))
        fixed = np.empty(0, np.intp)
        floors = {}
        if "fixed" in table:
            fixed = stored["fixed"].astype(np.intp).reshape(table["fixed"]["count"])
            floors = {text: float(value) for text, value in table["fixed"]["floors"].items()}
        return cls(matrices, fixed_mass, tuple(sources), initial, receivers, observation, fixed, floors)
