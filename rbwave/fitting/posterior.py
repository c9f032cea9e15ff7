"""What random noise leaves uncertain: a covariance, and draws from the posterior under a uniform prior."""

import math

import numpy as np

from rbwave.arrays import Array
from rbwave.fitting.noise import noise_along
from rbwave.fitting.optimum import Optimum
from rbwave.fitting.projection import squares

_CHAINS, _BURN_IN, _MOST_MODES = 400, 16, 16
#: Degrees of freedom of the proposals' t distributions.
_TAILS = 12


def _inverse_root(rows: Array) -> Array:
    """S with S Sᵀ = (rowsᵀ rows + 12 I)⁻¹, where 12 is the precision of a uniform prior."""
    return np.linalg.inv(np.linalg.qr(np.vstack([rows, math.sqrt(12) * np.eye(rows.shape[1])]), mode="r"))


class _Mixture:
    """Of t distributions with the scale matrices S Sᵀ."""

    def __init__(self, shares: Array, centers: Array, roots: Array) -> None:
        self.shares, self.centers, self.roots = shares / shares.sum(), centers, roots

    def draw(self, random: np.random.Generator, count: int) -> Array:
        chosen = random.choice(len(self.shares), count, p=self.shares)
        steps = random.normal(size=(count, self.centers.shape[1])) / np.sqrt(
            random.chisquare(_TAILS, (count, 1)) / _TAILS
        )
        return self.centers[chosen] + np.einsum("qij,qj->qi", self.roots[chosen], steps)

    def log_density(self, points: Array) -> Array:
        distances = squares((points - self.centers[:, None]) @ np.linalg.inv(self.roots).mT)
        sizes = np.log(self.shares) - np.linalg.slogdet(self.roots)[1]
        return np.logaddexp.reduce(sizes[:, None] - (_TAILS + points.shape[1]) / 2 * np.log1p(distances / _TAILS))


class Posterior:
    """In the misfit's unit cube. ``extra`` is the variance of white noise that the residual does not show."""

    def __init__(self, optimum: Optimum, extra: float) -> None:
        self.misfit, self.best, self._least = optimum.misfit, optimum.minima[0], optimum.costs[0]
        dimension, residual = len(self.best), optimum.linear.residual
        directions, slopes = np.linalg.qr(optimum.slopes[:dimension].reshape(dimension, -1).T)
        noise = noise_along(directions.T.reshape(-1, *residual.shape), residual, self.misfit.unknowns)
        variances, axes = np.linalg.eigh(noise)
        variances, slopes = np.abs(variances) + extra + 1e-28 / residual.size, axes.T @ slopes
        #: The likelihood is that of white noise, as strong as the noise is in the worst direction that matters.
        self._variance = variances.max()
        root = _inverse_root(slopes / np.sqrt(variances)[:, None])
        # The other directions get their own variances back.
        probes = directions @ axes * np.sqrt(np.abs(1 / variances - 1 / self._variance))
        self._probed = self.misfit.probed(probes.T.reshape(-1, *residual.shape))
        self.modes = self._modes(optimum, root)
        steps, shares = self.modes.centers - self.best, self.modes.shares
        self.covariance = (
            np.einsum("m,mik,mjk->ij", shares, self.modes.roots, self.modes.roots) + shares * steps.T @ steps
        )

    def _modes(self, optimum: Optimum, root: Array) -> _Mixture:
        """The separate minima that are likely at all."""
        weights = np.exp((self._least - optimum.costs) / (2 * self._variance))
        kept, inverse = [0], np.linalg.inv(root)
        for number in np.flatnonzero(weights > 1e-6):
            distances = squares((optimum.minima[kept] - optimum.minima[number]) @ inverse.T)
            if distances.min() > 50 and len(kept) < _MOST_MODES:
                kept.append(int(number))
        values, vectors = np.linalg.eigh(self.misfit.linearize(optimum.minima[kept])[2] / self._variance)
        roots = np.array([root, *(vectors / np.sqrt(np.abs(values) + 12)[:, None])[1:]])
        return _Mixture(weights[kept], optimum.minima[kept], roots)

    def _log_density(self, units: Array) -> Array:
        result, inside = np.full(len(units), -np.inf), np.all((units >= 0) & (units <= 1), axis=1)
        costs, products = self._probed.measure(units[inside])
        result[inside] = ((self._least - costs) / self._variance - squares(products)) / 2
        return result

    def sample(self, count: int, seed: int) -> Array:
        """Metropolis chains side by side. Each draws from around the minima, or steps by two others' distance."""
        random, proposal, dimension = np.random.default_rng(seed), self.modes, len(self.best)
        units = np.vstack([self.best, proposal.draw(random, 4 * _CHAINS)])
        densities = self._log_density(units)
        weights = densities - proposal.log_density(units)
        chosen = random.choice(len(units), _CHAINS, p=np.exp(weights - np.logaddexp.reduce(weights)))
        units, densities = units[chosen], densities[chosen]

        def sweep(stepping: float) -> float:
            steps, trials = random.random(_CHAINS) < stepping, proposal.draw(random, _CHAINS)
            first, second = units[random.integers(_CHAINS, size=(2, _CHAINS))]
            trials[steps] = (units + 10 ** random.uniform(-2, 0, (_CHAINS, 1)) * (first - second))[steps]
            found = self._log_density(trials)
            odds = found - densities + ~steps * (proposal.log_density(units) - proposal.log_density(trials))
            taken = -random.exponential(size=_CHAINS) < odds
            units[taken], densities[taken] = trials[taken], found[taken]
            return float(taken[~steps].mean())

        accepted = np.mean([sweep(0.1) for _ in range(_BURN_IN)])
        if accepted < 0.5:
            # The posterior is far from normal. The chains spread over it, and propose by their own shape too.
            for _ in range(8 * _BURN_IN):
                sweep(0.7)
            own = np.linalg.qr(
                np.vstack([(units - units.mean(axis=0)) / math.sqrt(_CHAINS), 1e-3 * proposal.roots[0].T]), mode="r"
            )
            parts = zip(vars(proposal).values(), (1.0, units.mean(axis=0), np.transpose(own)), strict=True)
            proposal = _Mixture(*(np.array([*old, new]) for old, new in parts))
        draws = np.empty((-(-count // _CHAINS), _CHAINS, dimension))
        for row in draws:
            for _ in range(1 if accepted >= 0.5 else 3):
                sweep(0.1 if accepted >= 0.5 else 0.4)
            row[:] = units
        return draws.reshape(-1, dimension)[:count]
