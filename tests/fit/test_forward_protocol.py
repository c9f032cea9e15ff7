"""The fit works through any forward model. This one is a closed form, of which it gets only samples."""

import html
from functools import cache

import numpy as np
import pytest

import rbwave
from closed_form import CLOCK, TRUE, Echoes, echoes
from examples import layered_model
from measurements import holds, noisy
from rbwave.fitting.options import Options
from rbwave.fitting.pipeline import fit_traces
from rbwave.fitting.report.words import allowances, headline
from rbwave.forward.protocol import ForwardModel
from rbwave.forward.reduced import ReducedForwardModel
from rbwave.models.trained import evaluator_of

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")


def exact(times=CLOCK, **changes):
    """Return the traces of the last and the first receiver."""
    return echoes(np.array([list((TRUE | changes).values())]), times)[0, [2, 0]]


def fitted(values, model=None, **options):
    return fit_traces(model or Echoes(), {"t": CLOCK, "far": values[0], "near": values[1]}, Options(**options))


@cache
def plain():
    return fitted(noisy(3 * exact(), 0.05))


def test_the_best_fit_and_its_ranges():
    fit = plain()
    assert fit.parameters == pytest.approx(TRUE, rel=3e-3) and fit.scale == pytest.approx(3, rel=0.02)
    assert holds(fit, **TRUE) and all(np.ptp(fit.ranges[name]) < 0.03 * TRUE[name] for name in TRUE)
    assert headline(fit).startswith("The model explains") and fit.reduction_error == 0
    assert fit.trace_discretization_error == {"far": 1e-3, "near": 1e-3}
    assert list(allowances(fit)) == ["noise", "discretization error"]


def test_the_posterior_is_that_of_linear_least_squares():
    slopes = [3 * (exact(**{name: value + 1e-6}) - exact()).ravel() / 1e-6 for name, value in TRUE.items()]
    jacobian = np.array([*slopes, exact().ravel()])
    variance = np.mean((0.05 * 3 * exact()) ** 2)
    expected = np.sqrt(variance * np.diag(np.linalg.inv(jacobian @ jacobian.T)))
    draws = plain().sample(2000)
    for name, std in zip(TRUE, expected, strict=False):
        assert plain().std[name] == pytest.approx(std, rel=0.2)
        assert draws[name].std() == pytest.approx(plain().std[name], rel=0.1)


def test_a_shift_with_gains_and_offsets():
    values = noisy(exact(CLOCK - 0.6), 0.02) * [[2.0], [0.5]] + [[0.3], [-1.0]]
    fit = fitted(values, shift="auto", gain="each", offset=True)
    assert fit.parameters == pytest.approx(TRUE, rel=3e-3) and holds(fit, **TRUE)
    assert fit.shift == pytest.approx(0.6, abs=0.01) and fit.shift_range[0] < 0.6 < fit.shift_range[1]
    assert fit.gains == pytest.approx({"far": 2.0, "near": 0.5}, rel=0.02)
    assert fit.offsets == pytest.approx({"far": 0.3, "near": -1.0}, abs=0.01)


@pytest.mark.slow
def test_every_option_at_once_and_the_report():
    ringing = exact(CLOCK - 0.3) + 0.4 * exact(CLOCK - 0.7)
    values = noisy(ringing, 0.02) * [[2.0], [1.0]] + [[0.3], [-1.0]]
    fit = fitted(values, shift="auto", gain="each", offset=True, wavelet_filter=0.8, window=(0.5, 9.5), noise=0.03)
    assert fit.parameters == pytest.approx(TRUE, rel=5e-3) and holds(fit, **TRUE) and fit.relative_misfit < 0.025
    assert fit.gains["far"] / fit.gains["near"] == pytest.approx(2, rel=0.02)
    page = html.unescape(fit.to_html())
    assert "The model explains the data" in page and " mm/µs" in page and page.count("<img") == 4
    assert "the searched range" in page and "trained" not in page and "guaranteed" not in page


def test_advice_is_in_the_models_own_words():
    with pytest.warns(rbwave.RbwaveWarning) as caught:
        fitted(exact(depth=4.61), Echoes(error=0.1), shift=0)
    edge, coarse = (str(warning.message) for warning in caught)
    assert edge == "the best fit depth=4.6 lies at the edge of the searched range; give a wider one"
    assert coarse.startswith("the discretization's error is large") and "; set accuracy under" in coarse


def test_the_reduced_models_fast_paths_agree_with_the_defaults():
    model = ReducedForwardModel(evaluator_of(layered_model()))
    batch = model.solve(np.vstack([model.box.ends, model.box.middle]), np.arange(len(model.names))[::-1])
    derivatives = model.derivatives(batch)
    differences = ForwardModel.derivatives(model, batch)
    assert np.linalg.norm(derivatives - differences) < 1e-3 * np.linalg.norm(derivatives)
    assert model.norms(batch) == pytest.approx(ForwardModel.norms(model, batch), rel=1e-2)
    traces = layered_model().traces(**dict(zip(model.box.ranges, batch.points.T, strict=True)))
    assert model.error_bounds(batch) == pytest.approx(traces.error_upper[:, ::-1], rel=1e-3)
    sampled = np.tensordot(batch.coefficients, batch.basis.sample(traces.times, slice(None)), 1)
    for values in (sampled, batch.basis.evaluate(batch.coefficients, traces.times[None])):
        assert np.linalg.norm(values - traces.values[:, ::-1]) < 1e-8 * np.linalg.norm(values)
    assert model.kind == "reduced" and model.low_pass(1.0) is model
