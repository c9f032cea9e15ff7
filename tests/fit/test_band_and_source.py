"""A band, balanced channels and a free wavelet, on a closed form."""

import numpy as np
import pytest

import rbwave
from closed_form import CLOCK, TRUE, Echoes, echoes, ricker
from measurements import noisy
from rbwave.fitting.band_filter import BandFilter
from rbwave.fitting.data import measurement_of
from rbwave.fitting.misfit import Misfit
from rbwave.fitting.optimum import misfit_for
from rbwave.fitting.options import Options
from rbwave.fitting.pipeline import fit_traces
from rbwave.fitting.report.words import headline
from rbwave.fitting.waveforms import Waveforms

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")


class LongEchoes(Echoes):
    """Its wave has died down when the record ends."""

    box = Echoes.box.part(np.array([[1.1, 3.2], [1.3, 3.6]]))


QUIET = {"speed": 1.22, "depth": 3.45}
ALL_NUISANCES = {"shift": "auto", "offset": True, "gain": "each", "window": (0.5, 9.5)}


def exact(times=CLOCK, point=TRUE):
    return echoes(np.array([list(point.values())]), times)[0]


def columns(values, times=CLOCK):
    return {"t": times} | dict(zip(Echoes.names, values, strict=False))


def fitted(values, model=None, **options):
    return fit_traces(model or Echoes(), columns(values), Options(**options))


def holds(fit, point):
    return all(low < point[name] < high for name, (low, high) in fit.intervals.items())


def ringing(signal):
    """Return a signal of another source: delayed, and with a reversed echo."""
    return 2 * signal(CLOCK - 0.4) - 1.2 * signal(CLOCK - 0.75)


@pytest.mark.parametrize("kind", ["cosines", "periodic", "gap"])
def test_the_filter_is_an_orthogonal_projection_on_its_band(kind):
    times = np.linspace(0, 10, 400)
    times = np.delete(times, slice(300, 330)) if kind == "gap" else times
    band = BandFilter(times, np.ones(len(times)), (2.0, 6.0), kind == "periodic")
    matrix = band.rows(np.eye(len(times)))
    assert len(band.row_times) == pytest.approx(2 * 4 * 10, abs=2)
    assert np.abs(matrix @ matrix.T @ matrix - matrix).max() < 1e-9
    for frequency, factor in ((0.5, 0), (4.0, 1), (11.0, 0)):
        pulse = np.exp(-((times - 4) ** 2)) * np.cos(2 * np.pi * frequency * times)
        assert np.abs(band.values(band.rows(pulse)) - factor * pulse).max() < 1e-2
    pulse = np.exp(-((times - 4) ** 2)) * np.cos(2 * np.pi * 4.0 * times)
    assert np.average(band.row_times, weights=band.rows(pulse) ** 2) == pytest.approx(4, abs=0.05)


@pytest.mark.parametrize("options", [{}, {"offset": True, "gain": "each", "balance": True}, {"wavelet": "free"}])
def test_a_low_band_of_many_samples_takes_few_of_the_model_and_loses_nothing(options):
    times = np.linspace(0, 10, 1800)
    options = Options(band=(0.0, 0.6), **options)
    waveforms = Waveforms(Echoes(), Echoes.names)
    misfit = misfit_for(measurement_of(columns(exact(times), times), Echoes(), options), waveforms, options, 0.0)
    assert misfit.samples.values.shape[1] < 15 and misfit._nodes.size < 450
    assert misfit.measure(misfit.to_positions(np.array([list(TRUE.values())])))[0] < 1e-3**2
    again = Misfit(waveforms, misfit.samples, options, misfit.lags, 0.0)
    assert np.array_equal(again.samples.values, misfit.samples.values)


@pytest.mark.parametrize("options", [{}, pytest.param(ALL_NUISANCES, marks=pytest.mark.slow)])
def test_a_band_leaves_out_a_hum_and_a_drift(options):
    values = noisy(3 * exact(), 0.02) + 2 * np.sin(2 * np.pi * 4.1 * CLOCK + 1) + np.cos(0.3 * CLOCK)
    fit = fitted(values, band=(0.25, 2.0), **options)
    assert fit.parameters == pytest.approx(TRUE, rel=3e-3) and holds(fit, TRUE)
    assert fit.relative_misfit < 0.02 and fit.scale == pytest.approx(3, rel=0.01)
    assert fit.band == pytest.approx((0.25, 2.0), abs=0.06) and headline(fit).startswith("The model explains")


@pytest.mark.slow
def test_balanced_channels_count_alike():
    values = np.array([100 * noisy(exact()[0], 0.1), *noisy(exact()[1:], 0.001)])
    loud, balanced = (fitted(values, gain="each", shift=0, balance=balance) for balance in (False, True))
    assert loud.relative_misfit == pytest.approx(0.1, rel=0.05)
    assert balanced.relative_misfit == pytest.approx(0.1 / np.sqrt(3), rel=0.05)
    assert list(balanced.gains.values()) == pytest.approx([100, 1, 1], rel=0.02) and holds(balanced, TRUE)
    assert balanced.std["speed"] < loud.std["speed"]
    assert fitted(3 * exact(), balance=True, scale=3.0).relative_misfit < 1e-3


@pytest.mark.parametrize("gains", [(1, 1, 1), pytest.param((1, 3, 0.5), marks=pytest.mark.slow)])
def test_a_free_wavelet_is_found_with_the_parameters(gains):
    clean = ringing(lambda times: exact(times, QUIET)) * np.array(gains)[:, None]
    options = {"gain": "each", "balance": True, "offset": True} if gains[1] != 1 else {}
    fit = fitted(noisy(clean, 0.01), LongEchoes(), wavelet="free", band=(0, 2.5), **options)
    assert fit.parameters == pytest.approx(QUIET, rel=3e-3) and holds(fit, QUIET)
    assert np.array(list(fit.gains.values())) / fit.gains["near"] == pytest.approx(gains, rel=0.02)
    # A closed form states no wavelet, so the estimate is the filter that turns its own into the source's.
    times, taps = map(np.array, fit.wavelets[""].values())
    period = len(times) * (times[1] - times[0])
    estimate = fit.gains["near"] * ricker((CLOCK[:, None] - times + 2) % period - 2) @ taps
    assert np.abs(estimate - ringing(ricker)).max() < 0.05


@pytest.mark.slow
def test_the_noise_and_the_intervals_count_a_free_wavelets_unknowns():
    clean = ringing(lambda times: exact(times, QUIET))
    random = np.random.default_rng(1)
    sigma = 0.03 * np.sqrt(np.mean(clean**2))
    options = {"wavelet": "free", "band": (0, 2.0), "start": QUIET}
    with pytest.warns(rbwave.RbwaveWarning):
        fits = [fitted(clean + sigma * random.normal(size=clean.shape), LongEchoes(0.0), **options) for _ in range(60)]
    in_band = 0.03 * np.sqrt(2.0 / 7.5)
    assert np.mean([fit.relative_misfit for fit in fits]) == pytest.approx(in_band * np.sqrt(2 / 3), rel=0.06)
    assert np.mean([fit.noise > in_band for fit in fits]) > 0.9
    for name in QUIET:
        scatter = np.std([fit.parameters[name] for fit in fits])
        assert np.mean([fit.std[name] for fit in fits]) == pytest.approx(scatter, rel=0.3)
    assert np.mean([holds(fit, QUIET) for fit in fits]) > 0.85


@pytest.mark.parametrize(
    ("channels", "options", "message"),
    [
        (1, {"wavelet": "free"}, "only one channel.*--wavelet-filter"),
        (2, {"wavelet": "free", "shift": "auto"}, "includes any delay.*leave out --shift auto"),
        (2, {"wavelet": "free", "scale": 2.0}, "strength.*leave one out"),
        (2, {"wavelet": "free", "wavelet_filter": 1.0}, "wavelet filter.*leave one out"),
        (2, {"wavelet": "ricker"}, "give 'free'"),
        (2, {"band": (3, 1)}, "holds no frequencies"),
        (2, {"band": (-1, 1)}, "holds no frequencies"),
        (2, {"band": 5}, "holds no frequencies"),
        (2, {"band": (10, 45)}, "is empty.*cycles per us; give a band among those"),
        (2, {"band": (0.7, 0.71)}, "too few.*at least 0.4 wide"),
        (2, {"balance": "yes"}, "no switch"),
        (2, {"start": {"sped": 1}}, "did you mean 'speed'"),
        (2, {"start": {"speed": 2}}, "from 0.9 to 1.3"),
    ],
)
def test_what_cannot_work_is_refused(channels, options, message):
    with pytest.raises(rbwave.InputError, match=message):
        fitted(exact()[:channels], **options)


def test_data_that_do_not_suit_an_option_are_refused():
    with pytest.raises(rbwave.InputError, match="'middle' are zero"):
        fitted(exact() * [[1], [0], [1]], balance=True)
    times = np.delete(CLOCK, slice(40, 60))
    with pytest.raises(rbwave.InputError, match="evenly spaced"):
        fit_traces(Echoes(), columns(exact(times), times), Options(wavelet="free"))
