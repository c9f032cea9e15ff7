"""The compiled response of a stack of layers, for each value of s and each lateral wavenumber k.

In a layer, −κ u″ + (κ k² + m s (s + friction)) u = m f with κ = stiffness (1 + viscosity s). Its waves are exp(∓ν z),
and κ ν is their flux over their value. The reflection coefficients of all that lies above and below a depth are carried
from both walls with decaying exponentials alone, so that evanescent waves cannot overflow (Kennett's method).

A Gaussian that lies within one layer, clear of the other side's profiles, acts like a point at its center times
exp(ν² width² / 2). Other Gaussians become points at the nodes of Gauss rules. All those depths are *stations*.
"""

import math

import numpy as np
from numba import njit

from rbwave.arrays import Array, Indices

#: The conditions at the first and the last wall.
DIRICHLET, NEUMANN, ABSORBING, IMPEDANCE = range(4)
#: The columns of the materials (point, layer, column).
MASS, STIFFNESS, FRICTION, VISCOSITY = range(4)
#: In a profile (center, width), this width marks a plane wave through a wall. An infinite center is the last wall.
PLANE = -1.0
#: Pieces of a Gaussian are cut until this many nodes are enough for each.
MAX_NODES = 24
#: A point that is closer to an interface than this fraction of the depth lies on it.
_ON_INTERFACE = 1e-9
#: Beyond this product of a width and a wavenumber, the factor of a Gaussian that acts like a point is too large.
_MAX_SPREAD = 6.0


def gauss_table() -> Array:
    """Return the Gauss rules on (0, 1), as (number of nodes, nodes or weights, node)."""
    table = np.zeros((MAX_NODES + 1, 2, MAX_NODES))
    for count in range(1, MAX_NODES + 1):
        nodes, weights = np.polynomial.legendre.leggauss(count)
        table[count, :, :count] = (nodes + 1) / 2, weights / 2
    return table


@njit(cache=True, nogil=True)
def _layer_of(edges: Array, depth: float) -> int:
    layer = 0
    while layer < len(edges) - 2 and depth >= edges[layer + 1]:
        layer += 1
    return layer


@njit(cache=True, nogil=True)
def _as_points(profiles: Array, others: Array, edges: Array, reach: float, wavenumber: float) -> Array:
    """Return which of the profiles are Gaussians that may act like points, given the ``others`` that they meet."""
    result = np.zeros(len(profiles), np.bool_)
    for number in range(len(profiles)):
        center, width = profiles[number, 0], profiles[number, 1]
        is_clear = 0 < width * wavenumber < _MAX_SPREAD and center < edges[-1]
        for edge in edges:
            is_clear &= abs(center - edge) > reach * width and center > 0
        for other in range(len(others)):
            is_clear &= abs(center - min(others[other, 0], edges[-1])) > reach * math.hypot(
                width, max(others[other, 1], 0.0)
            )
        result[number] = is_clear
    return result


@njit(cache=True, nogil=True)
def _nodes(center: float, width: float, cuts: Array, reach: float, wavenumber: float, table: Array) -> list:
    """Return the pairs (depth, weight) that stand for a profile, whose Gaussian is integrated between the ``cuts``.

    The cuts are sorted, and run from wall to wall. The field varies at most with this ``wavenumber``.
    """
    center = cuts[-1] if math.isinf(center) else center
    if width <= 0:
        return [(center, 1.0)]
    nodes = [(min(max(center, 0.0), cuts[-1]), 0.0)]
    for number in range(len(cuts) - 1):
        low = max(cuts[number], center - reach * width)
        high = min(cuts[number + 1], center + reach * width)
        if high <= low:
            continue
        wanted = (high - low) * (0.25 * reach / width + 0.3 * wavenumber)
        pieces = int(wanted / (MAX_NODES - 4)) + 1
        count = int(wanted / pieces) + 4
        length = (high - low) / pieces
        for piece in range(pieces):
            for node in range(count):
                depth = low + length * (piece + table[count, 0, node])
                nodes.append((depth, length * table[count, 1, node] * math.exp(-(((depth - center) / width) ** 2) / 2)))
    return nodes[1:] if len(nodes) > 1 else nodes


@njit(cache=True, nogil=True)
def _sorted(values: list) -> tuple[Array, Indices]:
    """Return the values in order, and that order. Insertion is stable, and compiles far faster than NumPy's sort."""
    result = np.empty(len(values))
    order = np.empty(len(values), np.int64)
    for number, value in enumerate(values):
        place = number
        while place and result[place - 1] > value:
            result[place] = result[place - 1]
            order[place] = order[place - 1]
            place -= 1
        result[place] = value
        order[place] = number
    return result, order


@njit(cache=True, nogil=True)
def _stations(
    edges: Array, masses: Array, sources: Array, receivers: Array, quadrature: tuple[float, float, bool, Array]
) -> tuple[Array, Array, Array, Indices, Indices]:
    """Return the sorted depths, and for each its weight, its spread width² / 2, its layer and its owner.

    The owner is a source, or −1 − a receiver. The field of a source has a kink, so receivers are integrated between
    point sources, and sources between receivers. ``quadrature`` has the widths after which a Gaussian ends, the largest
    wavenumber, whether Gaussians may act like points, and `gauss_table`.
    """
    reach, wavenumber, may_collapse, table = quadrature
    point_sources = _as_points(sources, receivers, edges, reach, wavenumber if may_collapse else 0.0)
    point_receivers = _as_points(receivers, sources, edges, reach, wavenumber if may_collapse else 0.0)
    spreads = [0.0][:0]
    depths = [0.0][:0]
    weights = [0.0][:0]
    owners = [0][:0]
    kinks = [edge for edge in edges]  # noqa: C416
    for source in range(len(sources)):
        if sources[source, 1] == 0:
            kinks.append(min(sources[source, 0], edges[-1]))
    cuts = _sorted(kinks)[0]
    for receiver in range(len(receivers)):
        width = receivers[receiver, 1]
        nodes = _nodes(
            receivers[receiver, 0], 0.0 if point_receivers[receiver] else width, cuts, reach, wavenumber, table
        )
        total = 0.0
        for _, weight in nodes:
            total += weight
        for depth, weight in nodes:
            depths.append(min(depth, edges[-1]))
            weights.append(weight / total)
            spreads.append(width**2 / 2 if point_receivers[receiver] else 0.0)
            owners.append(-1 - receiver)
    cuts = _sorted(depths + kinks)[0]
    gap = _ON_INTERFACE * edges[-1]
    for source in range(len(sources)):
        width = sources[source, 1]
        for depth, weight in _nodes(
            sources[source, 0], 0.0 if point_sources[source] else width, cuts, reach, wavenumber, table
        ):
            # The materials that meet at a point source share it equally.
            mass = (masses[_layer_of(edges, depth - gap)] + masses[_layer_of(edges, depth + gap)]) / 2
            depths.append(min(depth, edges[-1]))
            weights.append(mass * (math.sqrt(2 * math.pi) * width if point_sources[source] else weight))
            spreads.append(width**2 / 2 if point_sources[source] else 0.0)
            owners.append(source)
    ordered, order = _sorted(depths)
    ordered_weights = np.empty(len(order))
    ordered_spreads = np.empty(len(order))
    layers = np.empty(len(order), np.int64)
    ordered_owners = np.empty(len(order), np.int64)
    for station in range(len(order)):
        ordered_weights[station] = weights[order[station]]
        ordered_spreads[station] = spreads[order[station]]
        layers[station] = _layer_of(edges, ordered[station])
        ordered_owners[station] = owners[order[station]]
    return ordered, ordered_weights, ordered_spreads, layers, ordered_owners


@njit(cache=True, nogil=True, inline="always")
def _over(above: complex, below: complex) -> complex:
    """Divide without the checks of Python's division. The fluxes are scaled, so that no square overflows."""
    return above * below.conjugate() * (1 / (below.real**2 + below.imag**2))


@njit(cache=True, nogil=True, inline="always")
def _decay(rate: complex, length: float) -> complex:
    if length == 0:
        return 1.0 + 0j
    size = math.exp(-rate.real * length)
    return complex(size * math.cos(rate.imag * length), -size * math.sin(rate.imag * length))


@njit(cache=True, nogil=True, inline="always")
def _root(value: complex) -> complex:
    """Return the square root whose real part is positive."""
    larger = math.sqrt((math.sqrt(value.real**2 + value.imag**2) + abs(value.real)) / 2)
    smaller = value.imag / (2 * larger)
    return complex(larger, smaller) if value.real >= 0 else complex(abs(smaller), math.copysign(larger, value.imag))


@njit(cache=True, nogil=True, inline="always")
def _wall_reflection(condition: int, flux: complex, load: complex) -> complex:
    if condition == IMPEDANCE:
        return _over(flux - load, flux + load)
    return -1.0 + 0j if condition == DIRICHLET else 1.0 + 0j if condition == NEUMANN else 0j


@njit(cache=True, nogil=True, error_model="numpy")
def respond(
    tasks: tuple[int, int],
    s: Array,
    wavenumbers: Array,
    edges: Array,
    materials: Array,
    conditions: Indices,
    wall_weights: Array,
    sources: Array,
    receivers: Array,
    quadrature: tuple[float, float, bool, Array],
    pairs: Indices,
    lateral: Array,
    out: Array,
) -> None:
    """Add to ``out`` (point, s, pair) the sums over the wavenumbers, with the ``lateral`` weights (wavenumber, pair).

    ``tasks`` is a range of point × len(s) + frequency. ``edges`` is (point, layer + 1), and ``wall_weights``
    (point, 2) are those of impedance walls in D. ``sources`` and ``receivers`` are the distinct profiles in depth, and
    ``pairs`` (pair, 2) names one of each. ``quadrature`` is as for `_stations`.
    """
    count = materials.shape[1]
    rates, fluxes, squares, stiffnesses, through, drives = np.empty((6, count), np.complex128)
    # For waves that go down (0) and up (1): what returns from the layer's far edge, and what passes into the next.
    reflected = np.empty((2, count), np.complex128)
    passed = np.empty((2, count), np.complex128)
    responses = np.empty((len(sources), len(receivers)), np.complex128)
    for point in range(tasks[0] // len(s), (tasks[1] - 1) // len(s) + 1):
        own = materials[point]
        depths, sizes, spreads, layers, owners = _stations(edges[point], own[:, MASS], sources, receivers, quadrature)
        stations = len(depths)
        # For each station and direction: the decay from the last station or edge, that to the layer's far edge, and
        # the reflection coefficient of all that lies ahead.
        steps, remaining, ahead = np.empty((3, 2, stations), np.complex128)
        weights, factors = np.empty((2, stations), np.complex128)
        for frequency in range(max(tasks[0] - point * len(s), 0), min(tasks[1] - point * len(s), len(s))):
            z = s[frequency]
            for layer in range(count):
                stiffnesses[layer] = own[layer, STIFFNESS] * (1 + own[layer, VISCOSITY] * z)
                squares[layer] = _over(own[layer, MASS] * z * (z + own[layer, FRICTION]), stiffnesses[layer])
            for station in range(stations):
                factors[station] = sizes[station] * _decay(-squares[layers[station]], spreads[station])
            for mode in range(len(wavenumbers)):
                for station in range(stations):
                    weights[station] = factors[station]
                    if spreads[station]:
                        weights[station] *= math.exp(spreads[station] * wavenumbers[mode] ** 2)
                station = 0
                for layer in range(count):
                    rate = _root(squares[layer] + wavenumbers[mode] ** 2)
                    rates[layer] = rate
                    fluxes[layer] = stiffnesses[layer] * rate
                    first = station
                    depth = edges[point, layer]
                    product = 1.0 + 0j
                    while station < stations and layers[station] == layer:
                        steps[0, station] = _decay(rate, depths[station] - depth)
                        product *= steps[0, station]
                        remaining[1, station] = product
                        depth = depths[station]
                        station += 1
                    step = _decay(rate, edges[point, layer + 1] - depth)
                    through[layer] = product * step
                    product = 1.0 + 0j
                    for back in range(station - 1, first - 1, -1):
                        steps[1, back] = step
                        product *= step
                        remaining[0, back] = product
                        step = steps[0, back]
                for way in range(2):
                    layer = count - 1 if way == 0 else 0
                    load = z * wall_weights[point, 1 - way]
                    reflected[way, layer] = _wall_reflection(conditions[1 - way], fluxes[layer], load)
                    for _ in range(count - 1):
                        beyond = reflected[way, layer] * through[layer] * through[layer]
                        far = fluxes[layer] * (1 - beyond)
                        layer += 2 * way - 1
                        near = fluxes[layer] * (1 + beyond)
                        inverse = _over(1.0 + 0j, near + far)
                        reflected[way, layer] = (near - far) * inverse
                        passed[way, layer] = 2 * fluxes[layer] * inverse
                    for station in range(stations):
                        ahead[way, station] = reflected[way, layers[station]] * remaining[way, station] ** 2
                if stations:
                    for layer in range(layers[0], layers[-1] + 1):
                        loop = reflected[0, layer] * reflected[1, layer] * through[layer] * through[layer]
                        drives[layer] = _over(1.0 + 0j, 2 * fluxes[layer] * (1 - loop))
                responses[:] = 0
                for source in range(len(sources)):
                    for way in range(2):
                        # This is the amplitude of the wave that goes this way, from all the sources behind it.
                        amplitude = 0j
                        previous = -1
                        for number in range(stations):
                            station = number if way == 0 else stations - 1 - number
                            layer = layers[station]
                            if previous >= 0 and layers[previous] != layer:
                                amplitude *= remaining[way, previous] * passed[way, layers[previous]]
                                for crossed in range(layers[previous] + 1 - 2 * way, layer, 1 - 2 * way):
                                    amplitude *= through[crossed] * passed[way, crossed]
                            amplitude *= steps[way, station]
                            previous = station
                            if owners[station] < 0:
                                value = weights[station] * amplitude * (1 + ahead[way, station])
                                responses[source, -1 - owners[station]] += value
                            elif owners[station] == source:
                                force = weights[station]
                                if sources[source, 1] == PLANE:
                                    # Through a wall, the load is twice the wall's own flux.
                                    wall = int(sources[source, 0] > 0)
                                    is_open = conditions[wall] == ABSORBING
                                    force = 2 * (fluxes[layer] if is_open else z * wall_weights[point, wall])
                                amplitude += force * drives[layer] * (1 + ahead[1 - way, station])
                for pair in range(len(pairs)):
                    out[point, frequency, pair] += lateral[mode, pair] * responses[pairs[pair, 0], pairs[pair, 1]]
