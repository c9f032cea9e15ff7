import math

import numpy as np
import pytest
from scipy import special

from rbwave.problem.acquisition.sources import Term
from rbwave.problem.acquisition.wavelets import Burst, CallableWavelet, FormulaWavelet, Ricker, SampledWavelet
from rbwave.problem.geometry.shapes import CallableShape, Formula, Gaussian, Point
from rbwave.truth.accuracy.arrivals import Arrival, Arrivals, travel_times
from rbwave.truth.accuracy.spectrum import top_frequency, top_wavenumbers
from rbwave.truth.accuracy.trace_errors import trace_errors


@pytest.mark.parametrize("unit", [1e-7, 1.0, 1e5])
def test_a_pulse_has_one_band_however_it_is_given(unit):
    ricker, times = Ricker(10 / unit), np.linspace(0.0, unit, 2000)
    # Its power is f⁴ exp(-2 f² / frequency²).
    exact = ricker.frequency * math.sqrt(special.gammainccinv(2.5, 1e-6) / 2)
    assert top_frequency(ricker, unit, 1e-3) == pytest.approx(exact, rel=0.02)
    assert top_frequency(CallableWavelet(ricker.values), unit, 1e-3) == pytest.approx(exact, rel=0.02)
    for seed in range(5):
        noisy = 1e-20 * (ricker.values(times) + 0.02 * np.random.default_rng(seed).normal(size=2000))
        assert 0.7 * exact < top_frequency(SampledWavelet(tuple(times), tuple(noisy)), unit, 1e-3) < 1.2 * exact


def test_bursts_and_formulas():
    assert 55 < top_frequency(Burst(50.0, 10.0), 1.0, 1e-2) < 70
    assert top_frequency(FormulaWavelet("sin(pi*t)**2*(1+0.1*sin(2*pi*1024*t))"), 1.0, 1e-2) == pytest.approx(
        1025, 0.01
    )
    assert top_frequency(Ricker(10.0, delay=5.0), 1.0, 1e-2) == 0


@pytest.mark.parametrize("cycles", [100, 1024, 8192, 20_000])
def test_a_ripple_is_seen_however_fine(cycles):
    shape = Formula(f"exp(-((x-0.25)/0.07)**2)*(1+sin(2*pi*{cycles}*x))")
    assert 1 < top_wavenumbers(shape, [1.0], 1e-2)[0] / (2 * np.pi * cycles) < 1.1
    assert top_wavenumbers(Formula("1+sin(1e9*x)"), [1.0], 1e-2)[0] == math.inf


def test_shapes_by_axis():
    gaussian, size = Gaussian((0.4, 1.0), 0.03), [1.0, 2.0]
    for shape in (gaussian, CallableShape(gaussian.values)):
        assert top_wavenumbers(shape, size, 1e-3) == pytest.approx(special.erfcinv(1e-6) / 0.03, rel=0.04)
    assert top_wavenumbers(Formula("sin(pi*x)*cos(20*pi*y)"), size, 1e-4) == pytest.approx([np.pi, 20 * np.pi])
    assert np.all(np.isinf(top_wavenumbers(Point((0.4, 1.0)), size, 1e-2)))


def test_direct_and_head_waves():
    ends = np.array([[0.3, 0.4], [10.0, 0.0], [0.0, 2.0]])
    times = travel_times(np.zeros(2), ends, np.array([0.0, 1.0, 2.0]), np.array([1.0, 2.0]))
    assert times == pytest.approx([0.5, 5 + math.sqrt(3), 1.5], rel=2e-3)
    source = Term("source", "source", Gaussian((0.1,), 0.01), Ricker(20.0, delay=0.3))
    arrivals = Arrivals([source], [2.0], 1.0, [0.7, 0.95, 1.9])
    assert arrivals.at([0, 2], [1.0]).body.tolist() == [True, False, False]


def arrived(*flags):
    return Arrival(np.array(flags), np.array(flags))


def test_a_large_error_never_makes_a_trace_silent():
    weights, reference = np.full(4, 0.25), np.outer([1.0, 1e-7, 1e-2], np.ones(4))
    arrival = Arrival(np.array([True, True, False]), np.ones(3, dtype=bool))
    errors = trace_errors(reference * [[1], [3], [3]], reference, weights, arrival, 0.5, [0.0, 2e-7, 2e-2])
    assert errors[0] == 0 and errors[1:].min() >= 1


@pytest.mark.parametrize("scale", [1e-200, 1.0, 1e200])
def test_only_silent_traces_are_judged_against_the_strongest(scale):
    weights, wave = np.full(4, 0.25), scale * np.ones(4)
    reference = np.outer([1.0, 1e-6, 1e-6, 1e-15, 0.1], wave)
    reached = arrived(True, True, False, True, False)
    errors = trace_errors(reference + 1e-7 * wave, reference, weights, reached, scale / 2)
    assert errors == pytest.approx([1e-7, 0.1, 1e-7, 1e-7, 1e-6])
    assert trace_errors(0.01 * wave[None], 0 * wave[None], weights, arrived(False), scale) == pytest.approx([0.01])
    assert trace_errors(1.1 * wave[None], wave[None], weights, arrived(True), scale, 0.2 * scale) == pytest.approx(
        [0.375]
    )
