"""Searches in the unit cube of the parameters: for the misfit's minima, and for the extent of a region."""

from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.optimize import least_squares, minimize

from rbwave.arrays import Array

_MOST_STARTS = 8


def scan_points(dimension: int, size: int) -> Array:
    """Many more points than a basis of this size has oscillations to hide a minimum between."""
    if dimension == 1:
        return np.linspace(0.0, 1.0, 200 + 20 * size)[:, None]
    # An additive recurrence with the generalised golden ratio fills a cube of any dimension evenly.
    ratio = max(np.roots([1.0, *[0.0] * (dimension - 1), -1.0, -1.0]).real)
    points = np.outer(np.arange(400 * dimension + 30 * size), ratio ** -np.arange(1.0, dimension + 1)) % 1.0
    return np.vstack([points, *([list(product((0.0, 1.0), repeat=dimension))] if dimension <= 6 else [])])


def local_minima(linearize: Callable[[Array], tuple[Array, Array]], points: Array, misfits: Array) -> Array:
    """Refine the best scanned points that no near neighbour beats."""
    order, starts = np.argsort(misfits), []
    reach = 2.5 * len(points) ** (-1 / points.shape[1])
    for rank, number in enumerate(order[:2000]):
        if np.all(np.abs(points[order[:rank]] - points[number]).max(axis=1) > reach):
            starts.append(points[number])
            if len(starts) == _MOST_STARTS:
                break
    return np.array([_refine(linearize, start) for start in starts])


def _refine(linearize: Callable[[Array], tuple[Array, Array]], start: Array) -> Array:
    known: dict[bytes, tuple[Array, Array]] = {}

    def at(point: Array) -> tuple[Array, Array]:
        if (key := point.tobytes()) not in known:
            known[key] = linearize(point)
        return known[key]

    # The offset makes the step tolerance and the first trust region relative to the cube's side.
    options = {"bounds": (1.0, 2.0), "xtol": 1e-10, "ftol": 1e-10, "gtol": 1e-15, "max_nfev": 40}
    return least_squares(lambda x: at(x - 1)[0], start + 1, lambda x: at(x - 1)[1], **options).x - 1


def _last_inside(slack: Callable[[Array], Array], start: Array, direction: Array) -> Array:
    """The furthest point of the region along a ray, which slides along the cube's faces. It errs outwards."""
    lengths = np.append(0.0, np.geomspace(1e-9, 2.0, 23))
    for _ in range(3):
        inside = slack(np.clip(start + np.outer(lengths, direction), 0.0, 1.0)) >= 0
        last = np.flatnonzero(inside).max(initial=0)
        lengths = np.linspace(lengths[last], lengths[min(last + 1, len(lengths) - 1)], 12)
    return np.clip(start + lengths[-1] * direction, 0.0, 1.0)


def _follow_edge(slack: Callable[[Array], Array], start: Array, aim: Array, width: float) -> Array:
    """Move along the region's edge, which may be curved, as far in the direction ``aim`` as it goes."""

    def place(step: Array) -> Array:
        return np.clip(start + width * step, 0.0, 1.0)

    found = minimize(
        lambda step: -aim @ step,
        np.zeros(len(start)),
        jac=lambda step: -aim,
        method="SLSQP",
        bounds=list(zip(-start / width, (1 - start) / width, strict=True)),
        constraints={"type": "ineq", "fun": lambda step: slack(place(step)[None])},
        options={"maxiter": 15, "ftol": 1e-4, "eps": 1e-4},
    )
    return place(found.x) if slack(place(found.x)[None])[0] > -1e-3 else start


def extent(slack: Callable[[Array], Array], members: Array, slopes: Array) -> Array:
    """The corners (2, parameter) of the box around the region where ``slack`` is not negative.

    ``members`` are points of it, the best fit first, and ``slopes`` the residual's derivatives there.
    """
    dimension, gram = members.shape[1], slopes.T @ slopes
    # Its columns point to the extremes of an ellipsoid, which the region is if the residual is linear.
    spread = np.linalg.inv(gram / (np.trace(gram) or 1.0) + 1e-12 * np.eye(dimension))
    reached = [*members]
    for aim in (*np.eye(dimension), *-np.eye(dimension)):
        direction = spread @ aim / np.abs(spread @ aim).max()
        starts = np.unique([members[0], members[np.argmax(members @ aim)]], axis=0)
        end = max((_last_inside(slack, start, direction) for start in starts), key=aim.dot)
        width = float(np.abs(end - members[0]).max())
        reached += [end, _follow_edge(slack, end, aim, width)] if dimension > 1 and width else [end]
    return np.array([np.min(reached, axis=0), np.max(reached, axis=0)])
