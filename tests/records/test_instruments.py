"""Delays, scales, dates and axes in the files of instruments and of their users."""

import struct

import h5py
import nptdms
import numpy as np
import pytest
import pyuff
from scipy import sparse
from scipy.io import savemat, wavfile

from rbwave import InputError, RbwaveWarning, read_traces
from rbwave.records.numpy_matlab.array_files import read_arrays

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")
STEPS = np.arange(203)
COUNTS = np.rint(1000 * np.sin([STEPS / 5, STEPS / 8 + 1]))
A, B = COUNTS


@pytest.fixture
def mat(tmp_path):
    def read(**variables):
        savemat(tmp_path / "a.mat", variables)
        return read_traces(tmp_path / "a.mat")

    return read


@pytest.mark.parametrize(
    "settings",
    [
        {"fs": 1e6, "delay": 2e-5},
        {"Fs": 1e6, "t_delay": 2e-5, "t0": 0},
        {"fs_MHz": 1, "delay_us": 20},
        {"dt_ns": 1000, "RecordingDelay": 2e4},
        {"Ts": 1e-6, "fs": 1e6, "settings": {"tDelay": 2e-5}},
    ],
)
def test_delays_are_applied(mat, settings):
    np.testing.assert_allclose(mat(y=A, **settings).times, 1e-6 * (20 + STEPS))


def test_each_channel_may_have_its_delay_and_scale(mat):
    with pytest.warns(RbwaveWarning, match="span that all cover"):
        traces = mat(data=COUNTS, fs=1, delay=[0, 3], scale=[2, 0.5])
    assert np.array_equal(traces.values, [2 * A[3:], 0.5 * B[:-3]])


@pytest.mark.parametrize(
    "variables",
    [
        {"fs": 1, "pretrigger": 20},
        {"fs": 1, "TriggerDelay": 2},
        {"fs": 1, "t0": 1, "delay": 2},
        {"fs": 1, "gain_dB": 20},
        {"fs": 1, "sensitivity": [2, 3]},
        {"fs": 1, "delay": "20 us"},
        {"fs": 1, "YInc": 0.5, "y": A / 7},
        {"t": STEPS, "tDelay": 2},
    ],
)
def test_what_may_be_a_delay_or_a_scale_is_reported(mat, variables):
    with pytest.warns(RbwaveWarning, match="may (delay|scale|be a delay)"):
        mat(**{"y": A} | variables)


def test_a_scope_saves_a_structure_for_each_channel(mat):
    first = {"Data": A.astype("i2"), "XInc": 1e-9, "XOrg": -1e-8, "YInc": 0.5, "YOrg": 1, "YRef": 128}
    traces = mat(Channel_1=first, Channel_2=first | {"Data": B, "YInc": 2}, Frame={"Model": "X"})
    assert traces.names == ("Channel_1", "Channel_2") and traces.times[0] == -1e-8
    assert np.array_equal(traces.values, (COUNTS - 128) * [[0.5], [2]] + 1)


@pytest.mark.parametrize("evidence", [{"n_samples": 40}, {"x": 0.1 * STEPS}, {"names": [f"p{n}" for n in STEPS]}])
def test_other_variables_tell_the_axes_apart(mat, evidence):
    scan = np.outer(B[:40], A)
    assert np.array_equal(mat(p=scan, fs=1, **evidence).values, scan.T)


def test_arrays_are_questioned(mat):
    with pytest.raises(InputError, match=r"differ in length.*--channel"):
        mat(near=A, sweep=np.tile(B, 2), fs=1)
    with pytest.raises(InputError, match="different sample intervals"):
        mat(y=A, fs=1000, dt=0.002)
    with pytest.warns(RbwaveWarning, match="40 channels of 203 samples"):
        mat(p=np.outer(B[:40], A), fs=1)


def column(values):
    return "".join(f"{value:g}\n" for value in values)


def test_notes_of_a_text_delay_the_times_or_are_reported(file):
    traces = read_traces(file("Sample rate: 1 MHz\nDelay: 20 us\nCH1\n" + column(A)))
    np.testing.assert_allclose(traces.times, 1e-6 * (20 + STEPS))
    rows = "".join(f"{step},{value}\n" for step, value in zip(STEPS, A, strict=True))
    for note in ("Delay,20", "Scale factor,0.5", "Pretrigger,100"):
        with pytest.warns(RbwaveWarning, match="is not applied"):
            read_traces(file(f"{note}\nt,CH1\n{rows}"))


def test_notes_that_the_times_allow_for_get_no_warning(file):
    assert read_traces(file("dt,1\nTrigger index,20\nCH1\n" + column(A))).times[0] == -20
    rows = "".join(f"{step + 7},{value}\n" for step, value in zip(STEPS, A, strict=True))
    notes = "Record Length,203\nHorizontal Delay,108\nVertical Scale,500\n"
    assert read_traces(file(f"{notes}TIME,CH1\n{rows}")).times[0] == 7


def test_serial_dates_with_too_few_digits_are_reported(file):
    rows = "".join(f"{46023.4321 + step / 86400:.4f},{A[step]}\n" for step in STEPS)
    with pytest.warns(RbwaveWarning, match="too few digits"):
        assert np.array_equal(read_traces(file("DateTime,a\n" + rows)).times, STEPS)


@pytest.mark.parametrize("count", [200, 203])
def test_samples_that_are_wrapped_into_rows(file, count):
    rows = "".join(" ".join(f"{value:g}" for value in A[:count][at : at + 5]) + "\n" for at in range(0, count, 5))
    assert np.array_equal(read_traces(file(f"NPTS= {count}, DT= .005 SEC\n{rows}")).values, [A[:count]])
    with pytest.raises(InputError, match=f"run on from row to row.*samples = {count}"):
        read_traces(file(f"dt = 0.005\n{rows}"))
    assert read_traces(file(f"dt = 0.005\nsamples = {count}\n{rows}")).values.shape == (1, count)


@pytest.mark.parametrize("digits", [9, 10, 12])
@pytest.mark.parametrize("interval", [1e-3, 1 / 256, 1, 60])
def test_serial_dates_become_seconds(file, interval, digits):
    rows = "".join(f"{46023.4321 + step * interval / 86400:.{digits}f},{A[step]}\n" for step in STEPS)
    np.testing.assert_allclose(
        read_traces(file("Date,a\n" + rows)).times, interval * STEPS, rtol=5e-4 if digits == 9 else 1e-9
    )
    with pytest.warns(RbwaveWarning, match="read as serial dates"):
        assert read_traces(file("time,a\n" + rows)).time_unit == "s"
    assert read_traces(file("time,a\n" + rows), time_unit="s").times[0] == 46023.4321


@pytest.mark.parametrize("interval", [1e-3, 2.5e-5, 1])
def test_the_seconds_of_the_day_are_no_dates(file, interval):
    rows = "".join(f"{46023.4 + step * interval:.6f},{A[step]}\n" for step in STEPS)
    assert read_traces(file("time,a\n" + rows)).times[0] == 46023.4


def test_matlabs_dates_become_seconds(mat):
    np.testing.assert_allclose(mat(datetime=740000.3 + STEPS / 8640000, y=A).times, STEPS / 100)


@pytest.mark.parametrize(("total", "data"), [(0, 0), (2**32 - 1, 2**32 - 1), (36, 406), (10**6, 406)])
def test_wrong_lengths_in_a_wav_header(tmp_path, total, data):
    wavfile.write(path := tmp_path / "a.wav", 8000, A.astype("i2"))
    content = bytearray(path.read_bytes())
    struct.pack_into("<I", content, 4, total)
    struct.pack_into("<I", content, 40, data)
    path.write_bytes(content)
    assert np.array_equal(read_traces(path).values, [A / 2**15])


def tdms(path, *channels):
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment([nptdms.ChannelObject("group", *each) for each in channels])
    return path


def test_tdms_waveforms_have_their_offset_and_scaling(tmp_path):
    timing = {"wf_increment": 1e-6, "wf_start_offset": -2e-5, "wf_start_time": np.datetime64("2026-01-01T00:00:00")}
    scale = {"Scale_Type": "Linear", "Linear_Slope": 0.5, "Linear_Y_Intercept": 1.0}
    scaling = {"NI_Number_Of_Scales": 1} | {f"NI_Scale[0]_{key}": value for key, value in scale.items()}
    path = tdms(tmp_path / "a", ("near", A.astype("i2"), timing | scaling), ("far", B, timing))
    traces = read_traces(path)
    assert traces.names == ("near", "far") and np.array_equal(traces.values, [A / 2 + 1, B])
    np.testing.assert_allclose(traces.times, 1e-6 * (STEPS - 20), atol=1e-18)
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match="cut short"):
        read_traces(path)


@pytest.mark.parametrize("times", [STEPS * 1.0, np.datetime64("2026-01-01T00:00:00") + STEPS.astype("m8[ms]")])
def test_tdms_with_a_channel_of_times(tmp_path, times):
    traces = read_traces(tdms(tmp_path / "a", ("Time", times, {"unit_string": "ms"}), ("near", A)))
    np.testing.assert_allclose(traces.times, STEPS / 1000, atol=1.1e-6)
    assert traces.names == ("near",)
    with pytest.raises(InputError, match="none gives times"):
        read_traces(tdms(tmp_path / "b", ("near", A)))


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_gives_time_responses_with_their_nodes(tmp_path, binary):
    def function(node, data, kind):
        fields = {"rsp_node": node, "rsp_dir": -3, "ref_node": 1, "ref_dir": 3, "orddenom_spec_data_type": 0}
        axis = {"x": 0.5 + STEPS / 1000, "abscissa_spacing": 1, "abscissa_spec_data_type": 17 + (kind != 1)}
        return {"type": 58, "binary": binary, "func_type": kind, "data": data} | fields | axis

    zeros = [0, 0, 0]
    nodes = {"type": 15, "node_nums": [1, 2, 3], "x": [0.0, 1.0, 2.0], "y": zeros, "z": zeros}
    nodes |= {"def_cs": zeros, "disp_cs": zeros, "color": zeros}
    path = tmp_path / "a"
    pyuff.UFF(str(path)).write_sets([nodes, function(2, A, 1), function(3, B, 1), function(3, A + 1j, 4)], "add")
    with pytest.warns(RbwaveWarning, match="1 function"):
        traces = read_traces(path)
    assert traces.names == ("2Z-", "3Z-") and np.array_equal(traces.values, COUNTS)
    np.testing.assert_allclose(traces.times, 0.5 + STEPS / 1000)
    assert traces.receiver_positions[:, 0].tolist() == [1, 2] and not traces.source_positions.any()


def test_too_many_rows_are_refused_before_any_is_parsed(file, monkeypatch):
    monkeypatch.setattr("rbwave.records.text.table.MAX_NUMBERS", 5000)
    monkeypatch.setattr("rbwave.records.text.table.Table._blocks", lambda *_: pytest.fail("parsed"))
    with pytest.raises(InputError, match="more than 5,000 numbers"):
        read_traces(file("t,a\n" + "".join(f"{step},1\n" for step in range(4000))))


def test_array_files_keep_sparse_matrices_and_check_sizes(tmp_path):
    matrix = sparse.csc_array(np.triu(np.arange(12.0).reshape(3, 4)))
    sparse.save_npz(tmp_path / "a.npz", matrix)
    savemat(tmp_path / "a.mat", {"model": {"K": matrix}, "big": np.zeros(9000)}, do_compression=True)
    with h5py.File(tmp_path / "b.mat", "w", userblock_size=512) as file:
        file["K/data"], file["K/ir"], file["K/jc"] = matrix.data, matrix.indices, matrix.indptr
        file["K"].attrs["MATLAB_sparse"] = 3
        file["elsewhere"] = h5py.ExternalLink("a.mat", "/")
    for name, variable in (("a.npz", None), ("a.mat", "model.K"), ("b.mat", None)):
        (found,) = read_arrays(tmp_path / name, 1000, variable).values()
        assert np.array_equal(found.toarray(), matrix.toarray())
        with pytest.raises(InputError, match=r"at most 3$"):
            read_arrays(tmp_path / name, 3, variable)
    with pytest.raises(InputError, match="did you mean 'big'"):
        read_arrays(tmp_path / "a.mat", 1000, "bigg")
