"""Random noise leaves the parameters uncertain. This gives their covariance, and draws under a uniform prior."""

import math

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.noise import noise_along
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.projection import TINY, squares
from rbwave.fitting.ranges import inverse_root

_CHAINS = 400
_BURN_IN = 16
_MAX_MODES = 16
#: The proposals' t distributions have this many degrees of freedom.
_TAILS = 12
#: A uniform distribution on [0, 1] has the inverse of this as its variance.
_PRIOR_PRECISION = 12
#: A minimum is a mode of its own above this relative likelihood, and this squared Mahalanobis distance from others.
_MIN_LIKELIHOOD = 1e-6
_MIN_SEPARATION = 50
#: The posterior counts as nearly normal if at least this fraction of the independent proposals is accepted.
_MIN_ACCEPTANCE = 0.5


class _Mixture:
    """It mixes t distributions with the scale matrices S Sᵀ, where ``roots`` holds each S."""

    def __init__(self, weights: Array, centers: Array, roots: Array) -> None:
        self.weights = weights / weights.sum()
        self.centers = centers
        self.roots = roots

    def draw(self, random: np.random.Generator, count: int) -> Array:
        chosen = random.choice(len(self.weights), count, p=self.weights)
        steps = random.normal(size=(count, self.centers.shape[1]))
        steps /= np.sqrt(random.chisquare(_TAILS, (count, 1)) / _TAILS)
        return self.centers[chosen] + np.einsum("qij,qj->qi", self.roots[chosen], steps)

    def log_density(self, points: Array) -> Array:
        distances = squares((points - self.centers[:, None]) @ np.linalg.inv(self.roots).mT)
        peaks = np.log(self.weights) - np.linalg.slogdet(self.roots)[1]
        return np.logaddexp.reduce(peaks[:, None] - (_TAILS + points.shape[1]) / 2 * np.log1p(distances / _TAILS))

    def joined_by(self, points: Array) -> "_Mixture":
        """Return a mixture that gives half its weight to the mean and covariance of these points."""
        center = points.mean(axis=0)
        deviations = np.vstack([(points - center) / math.sqrt(len(points)), 1e-3 * self.roots[0].T])
        root = np.transpose(np.linalg.qr(deviations, mode="r"))
        return _Mixture(np.append(self.weights, 1.0), np.array([*self.centers, center]), np.array([*self.roots, root]))


class Posterior:
    """It lives in the misfit's unit cube. ``extra_variance`` is of white noise that the residual does not show."""

    def __init__(self, optimum: Optimum, extra_variance: float) -> None:
        self._optimum = optimum
        residual = optimum.linear.residual
        directions, jacobian = np.linalg.qr(optimum.jacobian[: optimum.misfit.dimension].T)
        noise = noise_along(directions.T.reshape(-1, *residual.shape), residual, optimum.misfit.unknowns)
        variances, axes = np.linalg.eigh(noise)
        variances = np.abs(variances) + extra_variance + 1e-28 / residual.size
        #: The likelihood is that of white noise, as strong as the noise is in the worst direction that matters.
        self._variance = variances.max()
        self._principal = directions @ axes, variances
        # The other directions get their own variances back.
        probes = directions @ axes * np.sqrt(np.abs(1 / variances - 1 / self._variance))
        self._probed = optimum.misfit.probed(probes.T.reshape(-1, *residual.shape))
        self._modes = self._find_modes(inverse_root(axes.T @ jacobian / np.sqrt(variances)[:, None], _PRIOR_PRECISION))
        modes = self._modes
        steps = modes.centers - optimum.minima[0]
        within = np.einsum("m,mik,mjk->ij", modes.weights, modes.roots, modes.roots)
        #: The second moments about the best fit, as (axis, axis).
        self.covariance = within + modes.weights * steps.T @ steps

    @property
    def deviation(self) -> float:
        """This is the noise's largest standard deviation along a unit vector in the Jacobian's span."""
        return math.sqrt(self._variance)

    def deviations_along(self, vectors: Array) -> Array:
        """Return the noise's standard deviation along each of these vectors (vector, row) in that span."""
        directions, variances = self._principal
        weights = (vectors @ directions) ** 2 + TINY
        return np.sqrt((weights / weights.sum(axis=1, keepdims=True)) @ variances)

    def _find_modes(self, root: Array) -> _Mixture:
        """Return the separate minima that are likely at all. ``root`` is that of the best one's covariance."""
        minima = self._optimum.minima
        likelihoods = np.exp((self._optimum.costs[0] - self._optimum.costs) / (2 * self._variance))
        whitening = np.linalg.inv(root).T
        kept = [0]
        for index in np.flatnonzero(likelihoods > _MIN_LIKELIHOOD):
            distances = squares((minima[kept] - minima[index]) @ whitening)
            if distances.min() > _MIN_SEPARATION and len(kept) < _MAX_MODES:
                kept.append(int(index))
        values, vectors = np.linalg.eigh(self._optimum.misfit.linearize(minima[kept])[2] / self._variance)
        roots = vectors / np.sqrt(np.abs(values) + _PRIOR_PRECISION)[:, None]
        roots[0] = root
        return _Mixture(likelihoods[kept], minima[kept], roots)

    def _log_density(self, positions: Array) -> Array:
        inside = np.all((positions >= 0) & (positions <= 1), axis=1)
        costs, products = self._probed.measure(positions[inside])
        densities = np.full(len(positions), -np.inf)
        densities[inside] = ((self._optimum.costs[0] - costs) / self._variance - squares(products)) / 2
        return densities

    def sample(self, count: int, seed: int) -> Array:
        """Return draws (draw, axis) of the parameters' values and the delay, from Metropolis chains side by side.

        A chain proposes an independent draw from around the minima, or a step of differential evolution: a fraction of
        the distance between two other chains.
        """
        random = np.random.default_rng(seed)
        proposal = self._modes
        # The chains start from importance resampling.
        positions = np.vstack([self._optimum.minima[0], proposal.draw(random, 4 * _CHAINS)])
        densities = self._log_density(positions)
        weights = densities - proposal.log_density(positions)
        chosen = random.choice(len(positions), _CHAINS, p=np.exp(weights - np.logaddexp.reduce(weights)))
        positions = positions[chosen]
        densities = densities[chosen]

        def sweep(step_probability: float) -> float:
            """Advance all chains once, and return the fraction of the independent proposals that were accepted."""
            stepping = random.random(_CHAINS) < step_probability
            trials = proposal.draw(random, _CHAINS)
            first, second = positions[random.integers(_CHAINS, size=(2, _CHAINS))]
            trials[stepping] = (positions + 10 ** random.uniform(-2, 0, (_CHAINS, 1)) * (first - second))[stepping]
            trial_densities = self._log_density(trials)
            hastings = ~stepping * (proposal.log_density(positions) - proposal.log_density(trials))
            accepted = -random.exponential(size=_CHAINS) < trial_densities - densities + hastings
            positions[accepted] = trials[accepted]
            densities[accepted] = trial_densities[accepted]
            return float(accepted[~stepping].mean())

        is_normal = np.mean([sweep(0.1) for _ in range(_BURN_IN)]) >= _MIN_ACCEPTANCE
        if not is_normal:
            # The chains spread over the posterior, and then propose by their own shape too.
            for _ in range(8 * _BURN_IN):
                sweep(0.7)
            proposal = proposal.joined_by(positions)
        draws = np.empty((math.ceil(count / _CHAINS), *positions.shape))
        for row in draws:
            for _ in range(1 if is_normal else 3):
                sweep(0.1 if is_normal else 0.4)
            row[:] = positions
        return self._optimum.misfit.to_values(draws.reshape(-1, positions.shape[1])[:count])
