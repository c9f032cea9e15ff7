"""The test that rules a point out. docs/fit.md derives it."""

import math
from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from rbwave.arrays import Array
from rbwave.fitting.noise import independent_samples
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.projection import TINY, squares

_CONFIDENCE = 0.999
#: Stands for a factor that is not bounded, and may be multiplied by zero.
_UNBOUNDED = 1e30
#: A shift is ruled out if it leaves more than this share of the signal's energy outside the model's times.
_MOST_OUTSIDE = 0.25


class Judged(NamedTuple):
    """By point. Errors are over the norm of the model's samples."""

    #: Without samples that a delay has moved past the model's end, of which the model says nothing.
    misfit: Array
    #: The data's energy that a delay has moved outside the model's times.
    outside: Array
    #: The fitted model's norm.
    size: Array
    reduction: Array
    #: Of the reduction and the mesh together. With a gain for each channel: weighted by the data, and the largest.
    error: Array
    worst: Array


class Allowance:
    """The largest misfit that noise and the model's errors can cause.

    ``scatter`` is the squared misfit within bins, and ``mesh_errors`` are the traces' relative errors against the PDE.
    Both are taken as the same at all points.
    """

    def __init__(self, optimum: Optimum, scatter: float, mesh_errors: Iterable[float]) -> None:
        self.optimum, self.misfit, self.scatter = optimum, optimum.misfit, scatter
        waveforms, samples = self.misfit.waveforms, self.misfit.samples
        errors = np.fromiter(mesh_errors, float)
        self._with_reduction = True
        #: An error d of the PDE's norm is at most d / (1 - d) of the truth model's.
        self.mesh = np.where(errors < 1, errors / np.where(errors < 1, 1 - errors, 1.0), _UNBOUNDED)
        phases = np.arange(8 if self.misfit.reach else 1) / 8 * waveforms.breaks[1] + optimum.run.delays[0]
        counts = np.tile(samples.counts / len(samples.nodes), len(samples.nodes))
        self._gain = max(waveforms.sampling_gain(samples.nodes.ravel() - phase, counts) for phase in phases)
        self._magnified = 1.0
        if len(self.misfit.lags) > 1:
            response = np.exp(2j * np.pi * np.outer(waveforms.band.strong, self.misfit.lags)) @ optimum.linear.taps
            self._magnified = max(1.0, float(np.abs(response).max()))
        self.best = self.judge(optimum.minima[:1])
        self.least = math.sqrt(optimum.costs[0] + scatter)

    def only(self, *, reduction: bool, mesh: bool) -> "Allowance":
        """Return a copy that allows for these of the model's two errors, and takes the others as zero."""
        other = copy(self)
        other._with_reduction = reduction
        other.mesh = self.mesh * mesh
        other.best = other.judge(self.optimum.minima[:1])
        return other

    @property
    def mesh_error(self) -> float:
        """The mesh's part of the error that is allowed for at the best fit."""
        return float(self.only(reduction=False, mesh=True).best.error[0])

    def likely_noise(self) -> float:
        """The fit absorbs a part of the noise. This adds the most that the part is likely to be."""
        unknowns = self.misfit.unknowns
        freedom = max(independent_samples(self.optimum.linear.residual) - unknowns, 1.0)
        absorbed = self.optimum.costs[0] * unknowns / freedom * fdtri(unknowns, freedom, _CONFIDENCE)
        return min(1.0, math.sqrt(self.least**2 + absorbed))

    def judge(self, units: Array) -> Judged:
        misfit, figures = self.misfit, np.empty((6, len(units)))
        waveforms, samples = misfit.waveforms, misfit.samples
        for run in misfit.runs(units):
            columns, vectors = misfit.columns(run.piece, run.weights, run.delays)
            residual, data = misfit.projected(columns, vectors).residual, vectors[0]
            cost, outside = squares(residual).sum(axis=1), np.zeros(len(residual))
            if misfit.options.finds_shift:
                times = samples.times - run.delays[:, None]
                late = times > waveforms.duration
                cost -= squares(residual * late[:, None]).sum(axis=1)
                outside = (late | (times < misfit.lags[0])) @ np.sum(data**2, axis=0)
            bounds = waveforms.evaluator.observers[run.piece].error_upper(run.found)[:, waveforms.receivers]
            bounds *= self._with_reduction
            # The mesh's error is relative to the whole trace, and may all lie within the samples.
            whole = math.sqrt(samples.density) * (waveforms.norms(run.piece, run.weights) + bounds)
            mesh, norms = self.mesh * whole, np.sqrt(squares(columns).mean(axis=2)) + TINY
            total = np.sqrt(squares(norms)) + TINY
            with np.errstate(over="ignore"):
                if misfit.options.own_gains:
                    shares = np.minimum(self._magnified * (self._gain * bounds + mesh) / norms, 1.0)
                    error, worst = np.sqrt(shares**2 @ squares(data)), shares.max(axis=1)
                else:
                    # A trace that no wave has reached is all error, and its figure is relative to the strongest.
                    mesh = np.maximum(mesh, np.minimum(whole, self.mesh * whole.max(axis=1, keepdims=True)))
                    error = np.sqrt(squares(self._gain * bounds + mesh)) / total
                    error = worst = np.minimum(self._magnified * error, _UNBOUNDED)
                reduction = np.minimum(self._gain * np.sqrt(squares(bounds)) / total, _UNBOUNDED)
            size = np.sqrt(squares(residual + data).sum(axis=1))
            figures[:, run.rows] = np.sqrt(np.abs(cost) + self.scatter), outside, size, reduction, error, worst
        return Judged(*figures)

    def allowed(self, judged: Judged, noise: float) -> Array:
        """The largest misfit that the true parameters can have."""
        if self.misfit.scale is not None:
            return noise + judged.error * judged.size + 1e-12
        error = np.minimum(judged.worst, (judged.error + noise * judged.worst) / max(1 - noise, 1e-12))
        return np.sin(np.minimum(np.arcsin(noise) + np.arcsin(np.minimum(error, 1.0)), np.pi / 2)) + 1e-12

    def limit(self, judged: Judged, noise: float) -> Array:
        """No point is held to less than the best fit is, so that a dip in the error bound cuts no range short."""
        return np.maximum(self.allowed(judged, noise), self.allowed(self.best, noise))

    def admits(self, units: Array, noise: float) -> Array:
        judged = self.judge(units)
        allowed = self.limit(judged, noise)
        return (judged.misfit <= allowed) & (judged.outside <= _MOST_OUTSIDE + (1 - _MOST_OUTSIDE) * noise**2)
