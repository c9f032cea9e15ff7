"""Shots and derivatives in time become uncoupled copies of one system, which together are one system again.

Each shot has a copy for its wave u. A wave that starts at rest has the derivative D_t u for the load D_t F, so each
quantity that a receiver records has another copy. All traces are then plain values of the state, and the error bound
holds for them as it is. Only the copies of u count in the wave's norm.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from rbwave.arrays import Array
from rbwave.errors import InputError
from rbwave.problem.protocol import Named
from rbwave.truth.accuracy.error_samples import PointError
from rbwave.truth.stepping.system import AffineMatrix, Force, SecondOrderSystem, SystemCopy

_SCALES = "derivative_scales"


@dataclass(frozen=True, eq=False)
class _BlockGram:
    """This applies one copy's Gram matrix to the ``counted`` ranges of unknowns, and is zero elsewhere."""

    block: Any
    counted: tuple[slice, ...]

    def __matmul__(self, vectors: Array) -> Array:
        result = np.zeros(vectors.shape)
        for unknowns in self.counted:
            result[unknowns] = self.block @ vectors[unknowns]
        return result


def _derivative_scales(system: SecondOrderSystem) -> Array:
    """Return powers of two that give u and its two derivatives about one size, in any units."""
    time = system.time
    ratios = []
    for wavelet in {id(force.wavelet): force.wavelet for force in system.forces}.values():
        if (signal := time.project(wavelet)).any():
            signal = signal / np.abs(signal).max()
            norms = np.linalg.norm([time.integral(signal), signal, time.derivative(signal)], axis=1)
            ratios.append(norms[0] / norms)
    return 2.0 ** np.round(np.log2(np.min(ratios, axis=0))) if ratios else np.ones(3)


def with_copies(
    system: SecondOrderSystem, shots: Sequence[str], receivers: Sequence[Named], stored: Mapping[str, Array]
) -> SecondOrderSystem:
    """Return the block-diagonal system of all shots and quantities.

    The given system has the forces of all shots, and a row for each receiver. ``stored`` may hold `stored_scales`.
    """
    derivatives = np.array([receiver.derivative for receiver in receivers], dtype=int)
    if not shots and not derivatives.any():
        return system
    scales = np.ones(3)
    if derivatives.any():
        scales = stored[_SCALES] if _SCALES in stored else _derivative_scales(system)
        if scales.shape != (3,) or scales[0] != 1 or not (np.isfinite(scales) & (scales > 0)).all():
            raise InputError(f"the model's stored {_SCALES} are damaged; train the model again")
    copies: list[SystemCopy] = []
    for number, shot in enumerate(shots or [""]):
        for derivative in sorted({0, *derivatives.tolist()}):
            recorded = np.flatnonzero(derivatives == derivative)
            unknowns = slice(len(copies) * system.size, (len(copies) + 1) * system.size)
            traces = number * len(receivers) + recorded
            copies.append(SystemCopy(shot, derivative, float(scales[derivative]), unknowns, recorded, traces))
    return _stacked(system, tuple(copies))


def stored_scales(system: SecondOrderSystem) -> dict[str, Array]:
    """Return what a model file must hold for `with_copies` to give the same system again."""
    scales = np.ones(3)
    for copy in system.copies:
        scales[copy.derivative] = copy.scale
    return {_SCALES: scales} if any(copy.derivative for copy in system.copies) else {}


def _stacked(system: SecondOrderSystem, copies: tuple[SystemCopy, ...]) -> SecondOrderSystem:
    def repeated(terms: AffineMatrix) -> AffineMatrix:
        return {formula: sp.csr_array(sp.block_diag([matrix] * len(copies))) for formula, matrix in terms.items()}

    def driving(force: Force, copy: SystemCopy) -> Force:
        vector = np.zeros(len(copies) * system.size)
        vector[copy.unknowns] = copy.scale * force.vector
        return replace(force, vector=vector, differentiated=force.differentiated + copy.derivative)

    rows = sp.csr_array(system.receivers)
    observation = sp.csr_array(sp.block_diag([rows[copy.receivers] / copy.scale for copy in copies]))
    return replace(
        system,
        mass=repeated(system.mass),
        damping=repeated(system.damping),
        stiffness=repeated(system.stiffness),
        forces=tuple(driving(force, copy) for copy in copies for force in system.forces if force.shot == copy.shot),
        receivers=observation[np.argsort(np.concatenate([copy.traces for copy in copies]))],
        lumped=np.tile(system.lumped, len(copies)),
        gram=_BlockGram(system.gram, tuple(copy.unknowns for copy in copies if not copy.derivative)),
        stacked=copies,
    )


def separate(system: SecondOrderSystem) -> list[SecondOrderSystem]:
    """Return each of the `SecondOrderSystem.copies` as a system of its own, whose norm is that of its own state."""
    if not system.stacked:
        return [system]
    block = replace(system.block, gram=system.gram.block)
    systems = []
    for copy in system.stacked:
        forces = (replace(force, vector=force.vector[copy.unknowns]) for force in system.forces)
        receivers = system.receivers[copy.traces][:, copy.unknowns]
        systems.append(
            replace(block, forces=tuple(force for force in forces if force.vector.any()), receivers=receivers)
        )
    return systems


def joined_errors(system: SecondOrderSystem, errors: Sequence[PointError]) -> PointError:
    """Combine the errors of the `separate` systems. The wave's error is that of its worst shot."""
    traces = np.empty(system.receivers.shape[0])
    for copy, error in zip(system.copies, errors, strict=True):
        traces[copy.traces] = error.traces
    waves = [error.wave for copy, error in zip(system.copies, errors, strict=True) if not copy.derivative]
    return PointError(float(np.max(waves)), traces)
