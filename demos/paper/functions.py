"""Plot the test functions of §3.1, and the trial functions that B* makes of them."""

import numpy as np

from paper.output import Output, new_panels
from rbwave.truth.quadrature.splines import open_splines


def run(output: Output, quick: bool) -> None:
    x = (np.arange(400) + 0.5) / 400
    breaks = np.linspace(0, 1, 9)
    ends = ("dirichlet", "dirichlet"), ("free", "clamped")
    space, time = (open_splines(breaks, 2, conditions) for conditions in ends)
    figure, panels = new_panels(2, 2)
    for axes, values, label, title in zip(
        panels.flat,
        (space.values(x), time.values(x), time.values(x, 2)),
        "xtt",
        ("Test functions in space", "Test functions in time", "Their second derivatives: trial functions"),
        strict=False,
    ):
        axes.plot(x, values.toarray())
        axes.set(title=title, xlabel=label)
    space, time = (open_splines(np.linspace(0, 1, 6), 2, conditions) for conditions in ends)
    rho, rho_tt = (time.values(x, derivative).toarray()[:, 3] for derivative in (0, 2))
    phi, phi_xx = (space.values(x, derivative).toarray()[:, 2] for derivative in (0, 2))
    trial = np.outer(rho_tt, phi) - np.outer(rho, phi_xx)
    peak = np.abs(trial).max()
    image = panels[1, 1].imshow(trial, "RdBu_r", vmin=-peak, vmax=peak, extent=(0, 1, 0, 1), origin="lower")
    panels[1, 1].set(title="One trial function, Δt = h = 0.2", xlabel="x", ylabel="t")
    figure.colorbar(image)
    output.plot("functions", figure)
