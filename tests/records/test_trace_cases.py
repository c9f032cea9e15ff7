"""Small files, each of which stands for a way to misread a recording."""

import shutil

import numpy as np
import pytest
from scipy.io import loadmat

from examples import ROOT
from rbwave import InputError, RbwaveWarning, read_traces
from rbwave.records.matching import match_channels
from rbwave.records.reading import read_matched

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")
CASES = ROOT / "tests" / "data" / "cases" / "traces"
#: Most files hold this pulse.
PULSE = loadmat(CASES / "Ts.mat")["y"][0]


@pytest.mark.parametrize(
    ("name", "channels", "start", "interval"),
    [
        ("Ts.mat", 1, 0, 1e-3),
        ("alpha.sac", 1, 0, 1e-2),
        ("blank_text.dat", 1, 0, 1e-3),
        ("count_only_in_traces.sgy", 2, 0, 1e-3),
        ("delay.mat", 2, 58e-6, 8e-8),
        ("hammer.sg2", 1, -0.01, 1e-3),
        ("one_sample_overlap.mseed", 1, 0, 1e-2),
        ("riff_size_8_high.wav", 1, 0, 1 / 8000),
        ("shot.su", 2, 0, 1e-3),
        ("v73_cell_names.mat", 2, 0, 0.1),
        ("with_object.mat", 1, 0, 0.1),
    ],
)
def test_the_pulse_is_read_whatever_the_files_name(tmp_path, name, channels, start, interval):
    traces = read_traces(shutil.copy(CASES / name, tmp_path / "recording"))
    assert traces.values.shape == (channels, 64)
    np.testing.assert_allclose(traces.times, start + interval * np.arange(64), rtol=1e-12, atol=1e-12 * interval)
    np.testing.assert_allclose(traces.values[0], PULSE, atol=1e-4 if name.endswith("wav") else 1e-6)


def test_wrapped_knet_is_one_calibrated_channel():
    traces = read_traces(CASES / "wrapped_full.knet")
    np.testing.assert_allclose(traces.times, 0.01 * np.arange(200))
    np.testing.assert_allclose(traces.values[0, :3], np.array([0, 296, 565]) * 20 / 8388608)
    assert traces.receiver_positions.tolist() == [[20.1, 10.1, 10]] and traces.position_unit == "deg"


def test_a_single_channel_starts_at_its_delay():
    assert read_traces(CASES / "dl.mat").times[0] == 0.02


def test_an_array_with_more_positions_than_samples_is_a_question():
    path = CASES / "more_positions_than_samples.mat"
    with pytest.raises(InputError, match=r"64 channels of 100 samples, or 100 of 64.*samples="):
        read_traces(path)
    assert np.array_equal(read_traces(path, samples=64).values, np.tile(PULSE, (100, 1)))
    assert read_matched(path, [f"r{n}" for n in range(100)])[0].values.shape == (100, 64)


def test_a_longer_array_does_not_displace_the_signal():
    path = CASES / "longer_other_array.mat"
    with pytest.warns(RbwaveWarning, match="'window' is left out"):
        assert np.array_equal(read_traces(path).values, [PULSE])
    assert read_matched(path, ["a"], channels={"window": "a"})[0].values.shape == (1, 128)


def test_a_scopes_counts_become_volts():
    traces = read_traces(CASES / "scope_one_channel.mat")
    assert traces.values.max() == pytest.approx(28552e-5 + 0.1) and traces.times[0] == -2e-8


def test_names_in_a_cell_array():
    assert read_traces(CASES / "v73_cell_names.mat").names == ("far", "near")


def test_ibm_floats_may_have_leading_zeros():
    assert read_traces(CASES / "ibm_unnormalised.sgy").values.tolist() == [[1, 1, 1, 1]]


def test_ieee_floats_that_are_marked_as_ibm():
    with pytest.warns(RbwaveWarning, match="read as IEEE"):
        np.testing.assert_allclose(read_traces(CASES / "ieee_marked_ibm.sgy").values, [1e-4 * PULSE], rtol=1e-6)


@pytest.mark.parametrize(
    ("receivers", "expected"),
    [("abc", {"2": "a", "4": "c"}), ("ab", {"2": "a", "4": "b"}), ("abcd", {"2": "b", "4": "d"})],
)
def test_auxiliary_and_dead_traces_are_left_out(receivers, expected):
    with pytest.warns(RbwaveWarning, match=r"1 \(time break\), 3 \(dead\)"):
        assert read_matched(CASES / "aux_and_dead.sgy", list(receivers))[1] == expected


def test_channels_keep_their_numbers_when_others_are_left_out():
    with pytest.warns(RbwaveWarning, match="time break"):
        traces = read_traces(CASES / "aux_and_dead.sgy")
    assert match_channels(traces, ["a", "b"], {"2": "b", "4": "a"}) == {"4": "a", "2": "b"}


def test_two_shots_are_not_taken_for_one():
    path = CASES / "two_shots.sgy"
    with pytest.warns(RbwaveWarning, match="2 field records"):
        traces = read_traces(path)
    assert traces.field_records == (1, 1, 2, 2)
    for match, source in ((read_matched, path), (match_channels, traces)):
        with pytest.raises(InputError, match=r"2 field records.*--channel"):
            match(source, list("abcd"))
    assert read_matched(path, ["a", "b"], channels={"3": "a", "4": "b"})[0].field_records == (2, 2)


def test_a_gap_in_one_channel_is_left_out():
    with pytest.warns(RbwaveWarning, match="30 time.* in a gap"):
        traces = read_traces(CASES / "gapfit.mseed")
    np.testing.assert_allclose(traces.times, 0.002 * np.r_[:270, 300:501])
    np.testing.assert_allclose(traces.values[1, 269:271], [0.62009364, -0.33315831])


@pytest.mark.parametrize("name", ["pulse.uff", "alpha.sac", "wrapped_full.knet"])
@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r"), ("cp1252", "  \n")])
def test_textual_formats_survive_an_editor(file, name, encoding, line_end):
    text = (CASES / name).read_text().replace("made up", "Zoë").replace("\n", line_end)
    traces = read_traces(path := file(text.encode(encoding)))
    assert np.array_equal(traces.values, read_traces(CASES / name).values) and traces.label == str(path)


def test_uff():
    traces = read_traces(CASES / "pulse.uff")
    assert traces.values.tolist() == [[0, 1, 2, 1, 0, -1, -2, -1]] and traces.time_unit == "s"
    np.testing.assert_allclose(traces.times, 1e-3 * np.arange(8))
