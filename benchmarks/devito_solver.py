"""A 2D shot in Devito: order 8 in space, leapfrog in time, single precision, and odd mirrors at the walls."""

import devito
import numpy as np
from scipy.interpolate import CubicSpline

import rbwave
from finite_differences import footprint, slowness_squared

devito.configuration["log-level"] = "ERROR"
#: The wave is kept at so many intervals, which the receivers average afterwards. That is faster than at every step.
FRAMES = 100
_HALO = 4


class CompiledShot:
    """A subclass sets the problem, its source ``term``, the grid, u, the frames and the receivers' weights on them."""

    def prepare(self, steps: int) -> None:
        """Build the operator for a multiple of `FRAMES` steps. None of this is timed."""
        raise NotImplementedError

    def clock(self, steps: int) -> tuple[devito.TimeFunction, devito.Dimension, float]:
        grid = self.grid
        times, step = np.linspace(0, self.problem.duration, steps + 1, retstep=True)
        wavelet = devito.TimeFunction(name="wavelet", dimensions=(grid.time_dim,), shape=(steps + 1,), grid=grid)
        wavelet.data[:] = self.term.wavelet.values(times)
        rarely = devito.ConditionalDimension("rarely", parent=grid.time_dim, factor=steps // FRAMES)
        return wavelet, rarely, step

    def compile(self, equations: list[devito.Eq], steps: int) -> None:
        self.operator = devito.Operator(equations, subs=self.grid.spacing_map, language=self.language)
        self._options = {"time_m": 0, "time_M": steps}
        arguments = self.operator.arguments(**self._options)
        self._arguments, self._kept = [arguments[each.name] for each in self.operator.parameters], arguments

    def kept_frames(self) -> np.ndarray:
        return np.asarray(self.frames.data)

    def traces(self, through_apply: bool = False) -> np.ndarray:
        """By default the compiled kernel is called directly, which spares Devito its Python overhead."""
        self.u.data_with_halo[:] = 0
        if through_apply:
            self.operator.apply(**self._options)
        else:
            self.operator.cfunction(*self._arguments)
        return self.weights @ self.kept_frames().reshape(FRAMES + 1, -1).T

    def sampled(self) -> np.ndarray:
        duration, coarse = self.problem.duration, np.nan_to_num(self.traces().astype(float), posinf=0, neginf=0)
        return CubicSpline(np.linspace(0, duration, FRAMES + 1), coarse, axis=1)(
            np.linspace(0, duration, self.problem.samples)
        )


class Shot(CompiledShot):
    def __init__(self, problem: rbwave.Problem, speeds: dict[str, float], cells: int, language: str = "C") -> None:
        self.problem, (self.term,) = problem, problem.terms
        axes = [np.linspace(0, length, cells + 1) for length in problem.size]
        self.grid = grid = devito.Grid((cells + 1,) * 2, problem.size)
        self.u = devito.TimeFunction(name="u", grid=grid, time_order=2, space_order=8)
        self.shape, self.squared = devito.Function(name="shape", grid=grid), devito.Constant(name="squared")
        self.shape.data[1:-1, 1:-1] = self.term.shape.values(*np.ix_(*axes))[1:-1, 1:-1]
        if problem.layered:
            self.squared = devito.Function(name="squared", dimensions=grid.dimensions[1:], shape=(cells + 1,))
            self.squared.data[:] = 1 / slowness_squared(problem, speeds, axes[1])
        else:
            self.squared.data = speeds["c"] ** 2
        self.weights = np.array([footprint(r.center, r.width, axes).ravel() for r in problem.receivers], np.float32)
        self.cells, self.language = cells, language

    def prepare(self, steps: int) -> None:
        grid, u, last, (x, y), t = self.grid, self.u, self.cells, self.grid.dimensions, self.grid.stepping_dim
        wavelet, rarely, step = self.clock(steps)
        self.frames = devito.TimeFunction(name="frames", grid=grid, save=FRAMES + 1, time_dim=rarely, space_order=0)
        force = self.squared * u.laplace + self.shape * wavelet
        equations = [devito.Eq(u.forward, 2 * u - u.backward + step**2 * force), devito.Eq(self.frames, u)]
        for pairs in ((-k, k) for k in range(1, _HALO + 1)), ((last + k, last - k) for k in range(1, _HALO + 1)):
            for outer, inner in pairs:
                equations.insert(2, devito.Eq(u[t + 1, outer, y], -u[t + 1, inner, y]))
                equations.append(devito.Eq(u[t + 1, x, outer], -u[t + 1, x, inner]))
        self.compile(equations, steps)
