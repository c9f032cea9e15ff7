import pickle
import struct
import sys
import wave

import h5py
import numpy as np
import pytest
import segyio
from scipy.io import savemat, wavfile

from rbwave import InputError, RbwaveWarning, read_traces
from rbwave.records.extras import require
from rbwave.records.measured import in_units
from rbwave.records.reading import read_wavelet
from rbwave.records.writing import RECORDINGS, write_recording

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")
VALUES = np.random.default_rng(0).normal(size=(2, 50)).astype(np.float32).astype(float)
TIMES = np.arange(50) / 1000
A, B = VALUES


def check(path, names, unit="s", times=TIMES, values=VALUES):
    traces = read_traces(path)
    assert (traces.names, traces.named, traces.time_unit) == (names or ("1", "2"), bool(names), unit)
    np.testing.assert_allclose(traces.times, times, rtol=1e-13, atol=1e-16)
    assert np.array_equal(traces.values, values)


@pytest.fixture(scope="module")
def obspy():
    return require("obspy", "seismic", "")


@pytest.mark.parametrize("suffix", [*RECORDINGS, ".csv", ".WAV"])
@pytest.mark.parametrize(("unit", "times"), [(None, TIMES), ("s", TIMES), ("us", TIMES * 1e6)])
def test_what_is_written_comes_back(tmp_path, suffix, unit, times):
    path, names = tmp_path / f"a{suffix}", ("far; 地震", "a,b")
    write_recording(path, times, names, VALUES, unit)
    check(path, names, unit and "s")
    np.testing.assert_allclose(in_units(read_traces(path), unit), times, rtol=1e-13)


def test_other_programs_read_what_is_written(tmp_path, obspy):
    for name in ("a.wav", "a.sgy", "a.npz"):
        write_recording(tmp_path / name, TIMES * 1e3, ("a", "b"), VALUES, "ms")
    rate, samples = wavfile.read(tmp_path / "a.wav")
    assert rate == 1000 and np.array_equal(samples.T, VALUES)
    stream = obspy.read(tmp_path / "a.sgy")
    assert stream[1].stats.delta == 1e-3 and np.array_equal([trace.data for trace in stream], VALUES)
    with np.load(tmp_path / "a.npz") as arrays:
        assert arrays["t"][1] == 1 and arrays["time_unit"] == "ms" and np.array_equal(arrays["values"], VALUES)


@pytest.mark.parametrize("name", ["a.wav", "a.sgy"])
def test_a_rounded_header_is_reported_and_the_times_stay_exact(tmp_path, name):
    with pytest.warns(RbwaveWarning, match="other programs may take"):
        write_recording(tmp_path / name, TIMES * 0.7003, ("a", "b"), VALUES, "s")
    check(tmp_path / name, ("a", "b"), times=TIMES * 0.7003)


@pytest.mark.parametrize(
    ("name", "times", "scale", "message"),
    [
        ("a.sgy", TIMES * 1e-5, 1, "interval in µs is 0.01"),
        ("a.sgy", TIMES * 100, 1, "interval in µs is 100000"),
        ("a.wav", TIMES * 400, 1, "rate in Hz is 2.5"),
        ("a.wav", TIMES * 1e-6, 1, "cannot hold 2 channel"),
        ("a.wav", TIMES**2, 1, "evenly spaced"),
        ("a.sgy", TIMES + 1, 1, "from the time 0"),
        ("a.wav", TIMES, 1e-50, "single precision"),
        ("a.sgy", TIMES, 1e50, "single precision"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(tmp_path, name, times, scale, message):
    with pytest.raises(InputError, match=f"{message}.*npz"):
        write_recording(tmp_path / name, times, ("a", "b"), scale * VALUES, "s")
    assert not list(tmp_path.iterdir())


def test_names_that_do_not_fit_segy_leave_the_order(tmp_path):
    values = np.tile(VALUES, (200, 1))
    write_recording(tmp_path / "a.sgy", TIMES, [f"geophone{n}" for n in range(400)], values, None)
    traces = read_traces(tmp_path / "a.sgy")
    assert not traces.named and np.array_equal(traces.values, values)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_integers_in_wav_have_the_full_scale_1(tmp_path, size):
    levels = [-1, -0.5, 0, 0.25]
    with wave.open(str(tmp_path / "a.bin"), "wb") as file:
        file.setparams((2, size, 8000, 0, "NONE", ""))
        numbers = [int(level * 2 ** (8 * size - 1)) + 128 * (size == 1) for level in levels]
        file.writeframes(b"".join(number.to_bytes(size, "little", signed=size > 1) for number in numbers))
    check(tmp_path / "a.bin", None, times=[0, 1 / 8000], values=[[-1, 0], [-0.5, 0.25]])


def test_a_wavelet_from_wav_is_in_the_problems_unit(tmp_path):
    wavfile.write(tmp_path / "a.wav", 1000, A)
    np.testing.assert_allclose(read_wavelet(tmp_path / "a.wav", "ms"), [np.arange(50), A])


def test_a_resampled_wav_follows_its_header(tmp_path):
    write_recording(tmp_path / "a.wav", TIMES, ("a", "b"), VALUES, "s")
    content = (tmp_path / "a.wav").read_bytes().replace(struct.pack("<II", 1000, 8000), struct.pack("<II", 500, 4000))
    (tmp_path / "a.wav").write_bytes(content)
    check(tmp_path / "a.wav", None, times=2 * TIMES)


def foreign_segy(path, common, own, delay=0, endian="big"):
    spec = segyio.spec()
    spec.format, spec.samples, spec.tracecount, spec.endian = 5, np.arange(50), 2, endian
    with segyio.create(path, spec) as file:
        file.bin.update(hdt=common)
        for number, trace in enumerate(VALUES):
            file.header[number], file.trace[number] = {segyio.su.dt: own, segyio.su.delrt: delay}, trace.astype("f4")
    return path


@pytest.mark.parametrize(("common", "own", "endian"), [(1000, 0, "big"), (0, 1000, "big"), (1000, 1000, "little")])
def test_segy_starts_at_its_delay(tmp_path, common, own, endian):
    check(foreign_segy(tmp_path / "a.sgy", common, own, -20, endian), None, times=TIMES - 0.02)


@pytest.mark.parametrize(("common", "own"), [(0, 0), (1000, 2000)])
def test_no_interval_is_assumed_for_segy(tmp_path, common, own):
    with pytest.raises(InputError, match="sample interval"):
        read_traces(foreign_segy(tmp_path / "a.sgy", common, own))


def seismogram(obspy, values, start=0.0, **header):
    header = {"sampling_rate": 1000, "starttime": obspy.UTCDateTime(2026, 1, 1) + start} | header
    return obspy.Trace(values.copy(), header)


@pytest.mark.parametrize("kind", ["MSEED", "SLIST", "TSPAIR"])
@pytest.mark.parametrize("field", ["station", "channel"])
def test_seismograms_are_named_by_what_tells_them_apart(tmp_path, obspy, kind, field):
    values = np.rint(1000 * VALUES).astype(np.int32)
    traces = [seismogram(obspy, each, **{"station": "S", field: f"G{n}"}) for n, each in enumerate(values)]
    obspy.Stream(traces).write(tmp_path / "a[1]", kind)
    check(tmp_path / "a[1]", ("G0", "G1"), values=values)


def test_a_gap_and_a_late_start_keep_the_times(tmp_path, obspy):
    pieces = seismogram(obspy, A[:20], station="A"), seismogram(obspy, A[30:], 0.03, station="A")
    obspy.Stream(pieces).write(tmp_path / "a.mseed", "MSEED")
    check(tmp_path / "a.mseed", ("A",), times=np.r_[TIMES[:20], TIMES[30:]], values=[np.r_[A[:20], A[30:]]])
    pieces = seismogram(obspy, A, station="A"), seismogram(obspy, B[7:], 0.007, station="B")
    obspy.Stream(pieces).write(tmp_path / "a.mseed", "MSEED")
    with pytest.warns(RbwaveWarning, match="span that all cover is kept$"):
        check(tmp_path / "a.mseed", ("A", "B"), times=TIMES[7:], values=VALUES[:, 7:])


@pytest.mark.parametrize("order", ["little", "big"])
def test_sac_counts_from_the_origin(tmp_path, order):
    trace = require("obspy.io.sac", "", "").SACTrace(data=A.astype("f4"), delta=8e-8, b=3e-6, o=1e-6, kstnm="G")
    trace.write(str(tmp_path / "a.BHZ"), byteorder=order)
    check(tmp_path / "a.BHZ", ("G",), times=2e-6 + 8e-5 * TIMES, values=[A])


ARRAYS = {
    "by name": ({"a": A, "time": TIMES, "b": B, "temperature": 3.0}, ("a", "b"), None),
    "columns": ({"t": TIMES, "data": VALUES.T, "x": np.array([0.0, 1.0])}, None, None),
    "listed names": ({"times": TIMES, "traces": VALUES, "names": np.array(["a", "bb"])}, ("a", "bb"), None),
    "unit in the name": ({"time_ms": TIMES * 1e3, "a": A, "b": B}, ("a", "b"), "s"),
    "unit apart": ({"t": TIMES * 1e6, "time_unit": "µs", "a": A, "b": B}, ("a", "b"), "s"),
    "rate": ({"fs": 1000, "x": A, "y": B}, ("x", "y"), "s"),
    "dt": ({"dt": 1e-3, "data": VALUES.T}, None, None),
    "instrument": ({"A": A, "B": B, "Tstart": 0.0, "Tinterval": 1e-3, "Length": 50}, ("A", "B"), "s"),
    "table": ({"data": np.c_[TIMES, A, B]}, None, None),
    "own times": ({"t1": TIMES, "ch1": A, "t2": TIMES, "ch2": B}, ("ch1", "ch2"), None),
}


@pytest.mark.parametrize(("arrays", "names", "unit"), ARRAYS.values(), ids=ARRAYS)
def test_named_arrays(tmp_path, arrays, names, unit):
    np.savez_compressed(tmp_path / "a.npz", **arrays)
    savemat(tmp_path / "a.mat", arrays)
    savemat(tmp_path / "structure.mat", {"scope": arrays}, oned_as="column")
    savemat(tmp_path / "old.mat", arrays, format="4")
    for path in tmp_path.iterdir():
        check(path, names, unit)


def test_arrays_without_names(tmp_path):
    np.savez(tmp_path / "a.npz", TIMES, A, B)
    np.save(tmp_path / "a.npy", [TIMES, A, B])
    for path in tmp_path.iterdir():
        check(path, None, None)
    np.save(tmp_path / "a.npy", A)
    np.testing.assert_allclose(read_wavelet(tmp_path / "a.npy", "us", 1e-3), [TIMES, A])


def test_the_newest_mat_is_hdf5(tmp_path):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        file["t"], file["data"], file["time_unit"] = TIMES[None] * 1e3, VALUES, np.array([[109], [115]], dtype="u2")
        file["time_unit"].attrs["MATLAB_class"] = np.bytes_("char")
    check(tmp_path / "a.mat", None)


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({"a": A, "b": B}, "none gives times"),
        ({"t": TIMES, "a": A[1:]}, "none has a value for each time"),
        ({"t": TIMES, "a": A + 1j}, "none has a value for each time"),
        ({"t": TIMES, "a": np.ones((50, 50))}, "has the shape"),
        ({"t": TIMES, "values": np.ones((3, 2, 50))}, "has the shape"),
        ({"t": TIMES[::-1], "a": A}, "do not increase"),
        ({"t": TIMES, "a": np.r_[A[1:], np.nan]}, "sample 50 of channel 'a' is not finite"),
        ({"t": TIMES, "a": np.array([{}])}, "Python objects"),
    ],
)
def test_arrays_are_not_guessed(tmp_path, arrays, message):
    np.savez(tmp_path / "a.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_traces(tmp_path / "a.npz")


@pytest.mark.parametrize("suffix", [".npz", ".npy", ".mseed", ".sac", ".mat", ".sgy", ".pkl"])
def test_nothing_is_unpickled(tmp_path, obspy, monkeypatch, suffix):
    (path := tmp_path / f"a{suffix}").write_bytes(pickle.dumps(obspy.Stream([seismogram(obspy, A)])))
    monkeypatch.setattr(pickle, "load", lambda *_, **__: pytest.fail("unpickled"))
    with pytest.raises(InputError):
        read_traces(path)


@pytest.mark.parametrize("suffix", [".wav", ".sgy", ".npz", ".mat", ".mseed", ".sac"])
def test_a_file_that_ends_early_is_refused(tmp_path, obspy, suffix):
    path = tmp_path / f"a{suffix}"
    if suffix in RECORDINGS:
        write_recording(path, TIMES, ("a", "b"), VALUES, "s")
    elif suffix == ".mat":
        savemat(path, {"t": TIMES, "a": A})
    else:
        seismogram(obspy, np.tile(A, 30)).write(str(path), suffix[1:].upper())
    path.write_bytes(path.read_bytes()[:-40])
    with pytest.raises(InputError, match=r"a\.\w+: [^\n]*; [^\n]*\Z"):
        read_traces(path)


@pytest.mark.parametrize(
    ("name", "content", "library", "extra"),
    [
        ("a.mseed", bytes(4096), "obspy", "seismic"),
        ("a.unknown", bytes(range(256)), "obspy", "seismic"),
        ("a.tdms", b"TDSm\x0e\0\0\0", "nptdms", "tdms"),
        ("a.uff", b"    -1\n    58\nNONE\n    -1\n", "pyuff", "uff"),
    ],
    ids=["mseed", "unknown", "tdms", "uff"],
)
def test_a_missing_library_gets_the_install_command(tmp_path, monkeypatch, name, content, library, extra):
    monkeypatch.setitem(sys.modules, library, None)
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=rf"pip install 'rbwave\[{extra}\]'"):
        read_traces(tmp_path / name)


def test_only_writing_segy_needs_segyio(tmp_path, monkeypatch):
    write_recording(tmp_path / "a.sgy", TIMES, ("a", "b"), VALUES, "s")
    monkeypatch.setitem(sys.modules, "segyio", None)
    check(tmp_path / "a.sgy", ("a", "b"))
    with pytest.raises(InputError, match=r"pip install 'rbwave\[segy\]'"):
        write_recording(tmp_path / "b.sgy", TIMES, ("a", "b"), VALUES, "s")
