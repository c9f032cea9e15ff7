"""The two methods that an expert would try first: Chebyshev interpolation of traces, and transfer matrices in 1D."""

import time
from collections.abc import Callable
from functools import reduce
from itertools import count
from pathlib import Path

import numpy as np
import scipy.fft

import rbwave
from exact.laplace import relative_errors, ricker
from exact.problems import exact_traces, stack_of
from measuring import PROBLEMS, problem, seconds, show, trained
from rbwave.models.trained import evaluator_of


class Chebyshev:
    """A tensor interpolant of the truth model's traces, kept in their leading singular vectors. It has no bound."""

    def __init__(
        self, solve: Callable[[np.ndarray], np.ndarray], ends: np.ndarray, counts: list[int], error: float
    ) -> None:
        self._middle, self._half, self._orders = (
            ends.mean(axis=0),
            np.ptp(ends, axis=0) / 2,
            list(map(np.arange, counts)),
        )
        nodes = [np.cos(np.pi * (orders + 0.5) / len(orders)) for orders in self._orders]
        points = self._middle + self._half * np.stack(np.meshgrid(*nodes, indexing="ij"), -1).reshape(-1, len(counts))
        values = np.array([solve(point) for point in points])
        series = scipy.fft.dctn(values.reshape(*counts, -1), axes=range(len(counts))) / np.prod(counts)
        for axis in range(len(counts)):
            np.moveaxis(series, axis, 0)[0] /= 2
        self.tails = [np.linalg.norm(np.take(series, [-1, -2], axis)) for axis in range(len(counts))]
        left, sizes, right = np.linalg.svd(series.reshape(len(points), -1), full_matrices=False)
        rank, self._shape = np.count_nonzero(sizes > 0.02 * error * sizes[0]), values.shape[1:]
        factors = [left[:, :rank] * sizes[:rank], right[:rank]]
        self._factors = factors if 2 * rank < len(points) else [series.reshape(len(points), -1)]

    def __call__(self, point: np.ndarray) -> np.ndarray:
        angles = np.arccos((point - self._middle) / self._half).tolist()
        weights = reduce(np.multiply.outer, [np.cos(n * angle) for n, angle in zip(self._orders, angles, strict=True)])
        return reduce(np.dot, self._factors, weights.ravel()).reshape(self._shape)


def _chebyshev(name: str, tol: float) -> None:
    """Its nodes grow until it is as accurate as our model on 30 points. Only the last fit counts as its training."""
    start = time.perf_counter()
    model = rbwave.train(problem(name), tol)
    training, truth, box = time.perf_counter() - start, evaluator_of(model).truth, evaluator_of(model).box
    points = np.random.default_rng(0).uniform(*box.ends, (30, len(box)))

    def solve(point: np.ndarray) -> np.ndarray:
        return truth.solve(point).wave.traces()

    exact = np.array([solve(point) for point in points])
    ours = relative_errors(model.traces(**dict(zip(box.ranges, points.T, strict=True))).values, exact).max()
    counts = [3] * len(box)
    for _ in count():
        start = time.perf_counter()
        peer = Chebyshev(solve, box.ends, counts, ours)
        fitting = time.perf_counter() - start
        if relative_errors(np.array([peer(point) for point in points]), exact).max() <= ours:
            break
        counts[np.argmax(peer.tails)] += 1 + counts[np.argmax(peer.tails)] // 12
    named = box.named(points[0])
    show(f"{name}, {len(box)} parameter(s): the worst trace error of both", ours)
    show(f"  solves: ours {model.info()['enclosure_size']}, Chebyshev's {counts}", np.prod(counts))
    show(f"  our training, {training:.3g} s, over Chebyshev's", training / fitting, "x")
    one = seconds(lambda: model.traces(**named))
    show(
        f"  our query with its bounds, {1e6 * one:.3g} us, over Chebyshev's",
        one / seconds(lambda: peer(points[0])),
        "x",
    )


def transfer_matrices(setting: rbwave.Problem, point: dict[str, float]) -> Callable[[], np.ndarray]:
    """Return a solver in NumPy, on the frequencies up to 3.5 times the wavelet's, with one FFT."""
    length = scipy.fft.next_fast_len(int(1.3 * setting.samples), real=True)
    times, frequency = np.arange(length) * setting.duration / (setting.samples - 1), setting.terms[0].wavelet.frequency
    period = length * times[1]
    s = (8 + 2j * np.pi * np.arange(int(3.5 * frequency * period))) / period
    growth = np.exp(8 * times / period)
    spectrum = scipy.fft.rfft(ricker(frequency)(times) / growth)[: len(s)]
    depths = [receiver.center[0] for receiver in setting.receivers]

    def traces() -> np.ndarray:
        response = stack_of(setting, point).response(s, depths, None)
        return (scipy.fft.irfft(response * spectrum, length) * growth)[:, : setting.samples]

    return traces


def _against_transfer_matrices(folder: Path, name: str) -> None:
    path, process, _ = trained(folder, PROBLEMS / f"{name}.toml", 1e-2)
    model = rbwave.load(path)
    setting = model.problem
    point = {key: 0.6 * low + 0.4 * high for key, (low, high) in model.parameters.items()}
    traces = transfer_matrices(setting, point)
    exact, peer, one = exact_traces(setting, point), seconds(traces), seconds(lambda: model.traces(**point))
    show(f"{name}: trace error of transfer matrices", relative_errors(traces(), exact).max())
    show("  and of our query", relative_errors(model.traces(**point).values, exact).max())
    show(f"  their {1e6 * peer:.3g} us over our query's {1e6 * one:.3g} us", peer / one, "x")
    show("  queries from which our training pays off", process.seconds / (peer - one) if peer > one else np.inf)


def run(folder: Path) -> None:
    rbwave.train(problem("ricker_2d"), 0.1)
    for name, tol in (("ricker_2d", 1e-3), ("soil_2d", 1e-2), ("stepped_line", 1e-2)):
        _chebyshev(name, tol)
    for name in ("stepped_line", "plate_1d"):
        _against_transfer_matrices(folder, name)
