"""lens_2d.toml in Devito: a staggered grid of order 8, leapfrog, single precision, and padding."""

import devito
import numpy as np
from scipy.interpolate import BarycentricInterpolator

import rbwave
from devito_solver import FRAMES, CompiledShot

_WEIGHTS = 1225 / 1024, -245 / 3072, 49 / 5120, -5 / 7168
_ROWS = 9
#: Left, right and below: so far that no echo reaches a receiver in time.
_PADDING = np.array([560.0, 360.0, 360.0])


def _cell_means(problem: rbwave.Problem, values: dict[str, float], x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The means of 1/(ρc²) and of ρ over the cell around each node."""
    offsets = (x[1] - x[0]) * (np.arange(8) - 3.5) / 8
    across, down = np.ix_(np.add.outer(x, offsets).ravel(), np.abs(np.add.outer(y, offsets)).ravel())
    fields = np.zeros((2, across.size, down.size))
    parts = [(layer, down >= layer.start) for layer in problem.layers]
    for part, inside in parts + [(region, region.shape.values(across, down) > 0) for region in problem.regions]:
        speed, density = (values.get(each, each) for each in (part.material.speed, part.material.density))
        fields = np.where(inside, np.reshape([1 / (density * speed**2), density], (2, 1, 1)), fields)
    return fields.reshape(2, len(x), 8, len(y), 8).mean(axis=(2, 4))


def _interpolation(nodes: np.ndarray, place: float) -> np.ndarray:
    nearest, weights = np.sort(np.argsort(np.abs(nodes - place))[:8]), np.zeros(len(nodes))
    weights[nearest] = BarycentricInterpolator(nodes[nearest], np.eye(8))(place)
    return weights


class LensShot(CompiledShot):
    """The top is rigid. The other walls move out by `_PADDING`.

    A sponge as thick left 2% in the traces, and 15% less padding 9%.
    """

    def __init__(self, problem: rbwave.Problem, values: dict[str, float], cells: int, language: str) -> None:
        self.problem, (self.term,), self.cells, self.language = problem, problem.terms, cells, language
        depth, self._h = problem.size[1], problem.size[0] / cells
        h, (left, right, below) = self._h, np.round(_PADDING / self._h)
        x, y = h * np.arange(-left, cells + right + 1), h * np.arange(round(depth / h) + below + 1)
        self.grid = devito.Grid((len(x), len(y)), (np.ptp(x), np.ptp(y)))
        self.u = devito.TimeFunction(name="u", grid=self.grid, time_order=2, space_order=4)
        self._mass = _cell_means(problem, values, x, y)[0]
        self._light = (
            1 / _cell_means(problem, values, x + h / 2, y)[1],
            1 / _cell_means(problem, values, x, y + h / 2)[1],
        )
        self._source = self.term.shape.values(*np.ix_(x, y))
        mirrored = np.arange(1 - _ROWS, _ROWS)
        folding = np.abs(mirrored)[:, None] == np.arange(_ROWS)
        self.weights = np.array(
            [
                np.outer(
                    _interpolation(x, each.center[0]), _interpolation(h * mirrored, each.center[1]) @ folding
                ).ravel()
                for each in problem.receivers
            ],
            np.float32,
        )

    def _function(self, name: str, values: np.ndarray | float) -> devito.Function:
        function = devito.Function(name=name, grid=self.grid, space_order=4)
        function.data[:] = values
        return function

    def prepare(self, steps: int) -> None:
        grid, u, (x, y), t = self.grid, self.u, self.grid.dimensions, self.grid.stepping_dim
        wavelet, rarely, step = self.clock(steps)
        row = devito.SubDimension.left("row", y, _ROWS)
        self.frames = devito.TimeFunction(name="frames", grid=grid, save=FRAMES + 1, time_dim=rarely, space_order=0)
        gain = self._function("gain", (step / self._h) ** 2 / self._mass)
        source = self._function("source", step**2 * self._source)
        fx, fy = (devito.TimeFunction(name=name, grid=grid, time_order=0, space_order=4) for name in ("fx", "fy"))
        bx, by = self._function("bx", self._light[0]), self._function("by", self._light[1])
        pairs = list(enumerate(_WEIGHTS))
        divergence = sum(
            w * (fx[t, x + k, y] - fx[t, x - k - 1, y] + fy[t, x, y + k] - fy[t, x, y - k - 1]) for k, w in pairs
        )
        equations = [
            devito.Eq(fx, bx * sum(w * (u[t, x + k + 1, y] - u[t, x - k, y]) for k, w in pairs)),
            devito.Eq(fy, by * sum(w * (u[t, x, y + k + 1] - u[t, x, y - k]) for k, w in pairs)),
            *(devito.Eq(fy[t, x, -k - 1], -fy[t, x, k]) for k in range(4)),
            devito.Eq(u.forward, 2 * u - u.backward + gain * divergence + source * wavelet),
            *(devito.Eq(u[t + 1, x, -k], u[t + 1, x, k]) for k in range(1, 4)),
            devito.Eq(self.frames.subs(y, row), u.subs(y, row)),
        ]
        self.compile(equations, steps)

    def kept_frames(self) -> np.ndarray:
        return np.asarray(self.frames.data)[:, :, :_ROWS]
