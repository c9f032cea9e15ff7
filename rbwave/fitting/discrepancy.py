"""The discrepancy principle rules out a point whose misfit is more than noise and the model's errors can cause.

docs/fit.md derives the threshold.
"""

import math
from collections.abc import Iterable
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy.special import fdtri

from rbwave.arrays import Array
from rbwave.fitting.misfit import DelayedBatch
from rbwave.fitting.noise import independent_samples
from rbwave.fitting.nuisance import largest_filter_gain
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.projection import TINY, squares
from rbwave.forward.protocol import UNBOUNDED

#: The estimated noise is at least the true one with this probability.
_CONFIDENCE = 0.999
#: A shift is ruled out if it leaves more than this fraction of the signal's energy outside the model's times.
_MAX_OUTSIDE = 0.25
#: This allows for the round-off in a misfit, for data of norm 1.
_ROUND_OFF = 1e-12


class Assessment(NamedTuple):
    """Each field has one number for each position, which is a candidate point of the fit's search.

    The data have norm 1. Errors are relative to the norm of the model's samples.
    """

    #: This is the norm of the data minus the fitted model. It leaves out the samples that a delay has moved past the
    #: model's end, of which the model says nothing.
    misfit: Array
    #: A delay has moved this fraction of the data's energy outside the model's times.
    outside: Array
    #: This is the fitted model's norm.
    norm: Array
    #: This is the guaranteed bound on the error of the model reduction.
    reduction: Array
    #: This adds the estimated discretization error. Channels with separate gains are weighted by their data.
    error: Array
    #: This is the worst channel's error where the channels have separate gains, and otherwise equals ``error``.
    max_error: Array


class DiscrepancyCriterion:
    """It decides which positions the data cannot rule out.

    Densely sampled data are averaged in short bins of time, and ``within_bins`` is the part of the squared misfit that
    those means leave out. ``mesh_errors`` are the traces' relative discretization errors. Both are taken as the same
    at all positions.
    """

    def __init__(self, optimum: Optimum, within_bins: float, mesh_errors: Iterable[float]) -> None:
        self.optimum = optimum
        self.misfit = misfit = optimum.misfit
        self._within_bins = within_bins
        self._with_reduction = True
        errors = np.fromiter(mesh_errors, float)
        #: An error d of the PDE's norm is at most d / (1 - d) of the discrete solution's.
        self.mesh_errors = np.divide(errors, 1 - errors, out=np.full_like(errors, UNBOUNDED), where=errors < 1)
        nodes = misfit.samples.nodes
        counts = np.tile(misfit.samples.counts / len(nodes), len(nodes))
        self._sampling_gain = misfit.model.sampling_gain(nodes.ravel() - optimum.delay, counts, bool(misfit.max_delay))
        self._filter_gain = max(1.0, largest_filter_gain(optimum))
        self.best = self.assess(optimum.minima[:1])
        self.min_misfit = math.sqrt(optimum.costs[0] + within_bins)

    def only(self, *, reduction: bool, mesh: bool) -> "DiscrepancyCriterion":
        """Return a copy that allows for these of the model's two errors, and takes the others as zero."""
        other = copy(self)
        other._with_reduction = reduction
        other.mesh_errors = self.mesh_errors if mesh else np.zeros_like(self.mesh_errors)
        other.best = other.assess(self.optimum.minima[:1])
        return other

    @property
    def mesh_error(self) -> float:
        """This is the discretization's part of the error that is allowed for at the best fit."""
        return float(self.only(reduction=False, mesh=True).best.error[0])

    def likely_noise(self) -> float:
        """Return the misfit, raised by the largest part of the noise that the fit is likely to have absorbed."""
        residual = self.optimum.linear.residual
        independent = independent_samples(residual)
        # A free wavelet takes the same fraction of the noise at each frequency, whatever the noise's spectrum.
        unknowns = self.misfit.unknowns - self.misfit.wavelet_unknowns * (1 - independent / residual.size)
        freedom = max(independent - unknowns, 1.0)
        # This is the F-test's confidence region for least squares, where fdtri is the quantile of the F distribution.
        absorbed = self.optimum.costs[0] * unknowns / freedom * fdtri(unknowns, freedom, _CONFIDENCE)
        return min(1.0, math.sqrt(self.min_misfit**2 + absorbed))

    def _errors(self, batch: DelayedBatch, columns: Array, data: Array) -> tuple[Array, Array, Array]:
        """Return the last three members of an `Assessment`."""
        model = self.misfit.model
        norms = model.norms(batch.traces)
        bounds = model.error_bounds(batch.traces) if self._with_reduction else np.zeros_like(norms)
        if (balance := self.misfit.samples.balance) is not None:
            norms = norms * balance.T
            bounds = bounds * balance.T
        # The discretization error is relative to the whole trace, and may all lie within the samples.
        whole = math.sqrt(self.misfit.samples.density) * (norms + bounds)
        mesh = self.mesh_errors * whole
        channel_norms = np.sqrt(squares(columns).mean(axis=2)) + TINY
        total = np.sqrt(squares(channel_norms)) + TINY
        with np.errstate(over="ignore"):
            reduction = np.minimum(self._sampling_gain * np.sqrt(squares(bounds)) / total, UNBOUNDED)
            if self.misfit.options.separate_gains:
                errors = np.minimum(self._filter_gain * (self._sampling_gain * bounds + mesh) / channel_norms, 1.0)
                return reduction, np.sqrt(errors**2 @ squares(data)), errors.max(axis=1)
            # A trace that no wave has reached is all error, and its figure is relative to the strongest.
            mesh = np.maximum(mesh, np.minimum(whole, self.mesh_errors * whole.max(axis=1, keepdims=True)))
            error = np.sqrt(squares(self._sampling_gain * bounds + mesh)) / total
            error = np.minimum(self._filter_gain * error, UNBOUNDED)
        return reduction, error, error

    def assess(self, positions: Array) -> Assessment:
        """Find the misfit and the model's errors at positions (position, axis)."""
        misfit = self.misfit
        figures = np.empty((len(Assessment._fields), len(positions)))
        for batch in misfit.batches(positions):
            columns, vectors = misfit.compressed(batch.traces.basis, batch.traces.coefficients, batch.delays)
            residual = misfit.projected(columns, vectors).residual
            data = vectors[0]
            cost = squares(residual).sum(axis=1)
            outside = np.zeros(len(residual))
            if misfit.options.fits_shift:
                times = misfit.samples.row_times - batch.delays[:, None]
                late = times > misfit.model.duration
                cost -= squares(residual * late[:, None]).sum(axis=1)
                outside = (late | (times < misfit.lags[0])) @ np.sum(data**2, axis=0)
            norm = np.sqrt(squares(residual + data).sum(axis=1))
            errors = self._errors(batch, columns, data)
            figures[:, batch.rows] = np.sqrt(np.abs(cost) + self._within_bins), outside, norm, *errors
        return Assessment(*figures)

    def allowed(self, assessment: Assessment, noise: float) -> Array:
        """Return the largest misfit that the true parameters could have.

        With the relative noise ν and the model's relative error ε, the angle between the data and the model is at most
        asin ν + asin ε, and the misfit is its sine. If the model's amplitude is fixed, the two errors simply add.
        """
        if self.misfit.scale is not None:
            return noise + assessment.error * assessment.norm + _ROUND_OFF
        weighted = (assessment.error + noise * assessment.max_error) / max(1 - noise, _ROUND_OFF)
        angle = np.arcsin(noise) + np.arcsin(np.minimum(np.minimum(assessment.max_error, weighted), 1.0))
        return np.sin(np.minimum(angle, np.pi / 2)) + _ROUND_OFF

    def threshold(self, assessment: Assessment, noise: float) -> Array:
        """Return `allowed`, but at least the best fit's, so that a dip in the error bound cuts no range short."""
        return np.maximum(self.allowed(assessment, noise), self.allowed(self.best, noise))

    def admits(self, positions: Array, noise: float) -> Array:
        """Tell which positions cannot be ruled out."""
        assessment = self.assess(positions)
        is_covered = assessment.outside <= _MAX_OUTSIDE + (1 - _MAX_OUTSIDE) * noise**2
        return is_covered & (assessment.misfit <= self.threshold(assessment, noise))
