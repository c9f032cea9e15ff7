"""Flat layers, by matching the waves that run up and down in each."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .laplace import Array


@dataclass(frozen=True)
class Slab:
    thickness: float
    speed: float
    density: float = 1.0
    damping: float = 0.0
    q: float = np.inf


@dataclass(frozen=True)
class Stack:
    """A wall is "dirichlet", "neumann", "absorbing", or an impedance. ``frequency`` is where q is exact."""

    slabs: Sequence[Slab]
    walls: tuple[str | float, str | float] = ("absorbing", "absorbing")
    wave: str = "pressure"
    frequency: float = 1.0

    def _weights(self, slab: Slab) -> tuple[float, float]:
        modulus = slab.density * slab.speed**2
        return (1 / modulus, 1 / slab.density) if self.wave == "pressure" else (slab.density, modulus)

    def _rate_and_flux(self, slab: Slab, s: Array, across: Array | float) -> tuple[Array, Array]:
        """A wave exp(-rate z) has the flux ``flux`` times its value."""
        (mass, stiffness), turn = self._weights(slab), np.pi * self.frequency
        viscous = stiffness * (1 + s / (4 * turn * slab.q))
        rate = np.sqrt(mass * s * (s + 2 * slab.damping + turn / slab.q) / viscous + across**2)
        return rate, viscous * rate

    def response(self, s: Array, depths: Sequence[float], source: float | None, across: Array | float = 0.0) -> Array:
        """(depth, …) for a point source at a depth, or else for a plane wave through the first wall.

        The source varies like cos(across x) along the layers.
        """
        inner = np.cumsum([0.0, *(slab.thickness for slab in self.slabs)])
        edges = np.union1d(inner, [source or 0.0])
        slabs = [self.slabs[index - 1] for index in np.searchsorted(inner, (edges[:-1] + edges[1:]) / 2)]
        rates, fluxes = np.moveaxis([self._rate_and_flux(slab, s, across) for slab in slabs], 1, 0)
        decays = np.exp(-np.einsum("l...,l->l...", rates, np.diff(edges)))

        def sweep(wall: str | float, order: range) -> tuple[list[Array], list[Array]]:
            """From a wall on: the flux per value towards it at each edge, and the reflection in each slab."""
            if isinstance(wall, str):
                load = fluxes[order[0]] * {"dirichlet": 1e30, "neumann": 0.0, "absorbing": 1.0}[wall]
            else:
                load = 0 * fluxes[0] + s * wall ** (-1 if self.wave == "pressure" else 1)
            loads, echoes = [load], []
            for n in order:
                echoes.append((fluxes[n] - loads[-1]) / (fluxes[n] + loads[-1]))
                loads.append(fluxes[n] * (1 - echoes[-1] * decays[n] ** 2) / (1 + echoes[-1] * decays[n] ** 2))
            return loads, echoes

        up, from_top = sweep(self.walls[0], range(len(slabs)))
        down, from_bottom = (each[::-1] for each in sweep(self.walls[1], range(len(slabs) - 1, -1, -1)))
        at = int(np.searchsorted(edges, source or 0.0))
        force = 2 * up[0] if source is None else np.mean([self._weights(x)[0] for x in slabs[max(at - 1, 0) : at + 1]])
        values = []
        for depth in depths:
            value, is_below = force / (up[at] + down[at]), depth > edges[at]
            for n in range(at, len(slabs)) if is_below else range(at - 1, -1, -1):
                echo, length = (from_bottom if is_below else from_top)[n], edges[n + 1] - edges[n]
                way = np.clip(depth - edges[n] if is_below else edges[n + 1] - depth, 0.0, length)
                there = np.exp(-rates[n] * way) + echo * np.exp(-rates[n] * (2 * length - way))
                value = value * there / (1 + echo * decays[n] ** 2)
            values.append(value)
        return np.array(values)

    def plane_response(self, s: Array, source: Array, width: float, receivers: Array, across: Array) -> Array:
        """(receiver, s) in 2D, for the part of a Gaussian below the first wall.

        ``across`` are evenly spaced wavenumbers from 0, so the source repeats at the distance 2π / spacing.
        """
        depths, which = np.unique(receivers[:, 1], return_inverse=True)
        low, high = max(source[1] - 5 * width, 0.0), source[1] + 5 * width
        nodes, weights = np.polynomial.legendre.leggauss(20)
        places = low + (high - low) * (nodes + 1) / 2
        weights = weights * (high - low) / 2 * np.exp(-(((places - source[1]) / width) ** 2) / 2)
        by_mode = np.tensordot(weights, [self.response(s[:, None], depths.tolist(), z, across) for z in places], 1)
        spectrum = width * np.exp(-((across * width) ** 2) / 2) * np.where(across > 0, 2, 1) * across[1]
        shares = np.cos(np.outer(receivers[:, 0] - source[0], across)) * spectrum / np.sqrt(2 * np.pi)
        return np.array([by_mode[index] @ share for index, share in zip(which, shares, strict=True)])
