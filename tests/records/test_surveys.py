"""SEG-2, SEG-Y and SU, and the formats that ObsPy tries."""

import gzip
import io
import pickle
import struct

import numpy as np
import pytest
import segyio

from rbwave import InputError, RbwaveWarning, read_traces
from rbwave.records.extras import require

pytestmark = [
    pytest.mark.filterwarnings("error::rbwave.RbwaveWarning"),
    pytest.mark.filterwarnings("ignore::UserWarning:obspy"),
]
WAVES = np.sin(np.arange(800).reshape(2, 400) / 7) * np.exp(-np.arange(400) / 90)
COUNTS = np.rint(3000 * WAVES)
ORDERS = pytest.mark.parametrize("order", "<>")


@pytest.fixture(scope="module")
def obspy():
    return require("obspy", "seismic", "")


def seg2(order, code, traces):
    """Each trace is its keywords, its number of samples and their bytes."""

    def strings(lines):
        text = b"".join(struct.pack(order + "H", len(line) + 3) + line.encode() + b"\0" for line in lines)
        return text + bytes(4 - len(text) % 4 + 4)

    blocks = []
    for lines, count, data in traces:
        text = strings(lines)
        fixed = struct.pack(order + "HHIIB", 0x4422, 32 + len(text), len(data), count, code)
        blocks.append(fixed.ljust(32, b"\0") + text + data)
    fixed = struct.pack(order + "HHHHB2sB2s", 0x3A55, 1, 4 * len(traces), len(traces), 1, b"", 1, b"\n")
    text = strings(["UNITS FEET"])
    pointers = np.cumsum([32 + 4 * len(traces) + len(text), *map(len, blocks[:-1])]).astype(order + "u4")
    return fixed.ljust(32, b"\0") + pointers.tobytes() + text + b"".join(blocks)


def hammer(order="<", code=2, kind="i4", more=((), ())):
    common = ["SAMPLE_INTERVAL 0.000125", "DELAY -0.01", "SOURCE_LOCATION -5", "SHOT_SEQUENCE_NUMBER 7"]
    own = [
        ["DESCALING_FACTOR 2E-003", "RECEIVER_LOCATION 0"],
        ["DESCALING_FACTOR 0.5", "STACK 4", "RECEIVER_LOCATION 2 1 3"],
    ]
    lines = [[*common, *first, *second] for first, second in zip(own, more, strict=True)]
    return seg2(order, code, [(lines[n], 400, COUNTS[n].astype(order + kind).tobytes()) for n in range(2)])


@ORDERS
@pytest.mark.parametrize(("code", "kind"), [(1, "i2"), (2, "i4"), (4, "f4"), (5, "f8")])
def test_seg2_has_its_delay_descaling_and_positions(file, obspy, order, code, kind):
    content = hammer(order, code, kind)
    assert np.array_equal([each.data for each in obspy.read(io.BytesIO(content), "SEG2")], COUNTS)
    traces = read_traces(file(content))
    np.testing.assert_allclose(traces.times, -0.01 + np.arange(400) / 8000, atol=1e-16)
    np.testing.assert_allclose(traces.values, COUNTS * [[2e-3], [0.5 / 4]])
    np.testing.assert_equal(traces.source_positions, [[-5, np.nan, np.nan]] * 2)
    np.testing.assert_equal(traces.receiver_positions, [[0, np.nan, np.nan], [2, 1, 3]])
    assert (traces.position_unit, traces.field_records) == ("ft", (7, 7))


@ORDERS
def test_packed_seg2_agrees_with_obspy(file, obspy, order):
    content = seg2(order, 3, [(["SAMPLE_INTERVAL 0.001"], 400, np.random.default_rng(0).bytes(1000))])
    assert np.array_equal(read_traces(file(content)).values[0], obspy.read(io.BytesIO(content), "SEG2")[0].data)


@pytest.mark.parametrize(
    ("keyword", "message"),
    [
        ("SKEW 0.0001", "SKEW"),
        ("TRACE_TYPE DEAD", r"2 \(dead\)"),
        ("POLARITY -1", "POLARITY"),
        ("DESCALING_FACTOR 0", "gain"),
    ],
)
def test_what_seg2_states_beside_is_reported(file, keyword, message):
    with pytest.warns(RbwaveWarning, match=message):
        read_traces(file(hammer(more=((), [keyword]))))


@pytest.mark.parametrize(
    ("content", "message"),
    [(hammer()[:-4], "cut short"), (hammer(more=(["DELAY 5 ms"], ())), "DELAY")],
    ids=["short", "unit"],
)
def test_faulty_seg2_is_refused(file, content, message):
    with pytest.raises(InputError, match=message):
        read_traces(file(content))


def trace(order, samples, *fields):
    """Each field is its first byte as the standard counts it, its type and its value."""
    header = bytearray(240)
    for byte, kind, value in [(115, "H", len(samples)), (117, "H", 500), *fields]:
        struct.pack_into(order + kind, header, byte - 1, value)
    return bytes(header) + samples.astype(order + "f4").tobytes()


def segy(order, traces, *fields):
    head = bytearray(b"\x40" * 3200 + bytes(400))
    for byte, kind, value in [(3217, "H", 500), (3221, "H", 400), (3225, "H", 5), (3501, "B", 1), *fields]:
        struct.pack_into(order + kind, head, byte - 1, value)
    return bytes(head) + b"".join(traces)


@ORDERS
@pytest.mark.parametrize("is_su", [True, False])
def test_trace_headers_give_delays_and_positions(file, order, is_su):
    common = [(109, "h", -20), (71, "h", -100), (73, "i", 150), (69, "h", 10), (45, "i", 3), (49, "i", 1)]
    both = [
        trace(order, WAVES[n], *common, (81, "i", 1000 + 250 * n), (37, "i", 9 + n), (41, "i", 4)) for n in range(2)
    ]
    traces = read_traces(file(b"".join(both) if is_su else segy(order, both, (3255, "h", 1))))
    np.testing.assert_allclose(traces.times, -0.02 + np.arange(400) / 2000, atol=1e-16)
    assert np.array_equal(traces.values, WAVES.astype("f4"))
    assert traces.source_positions.tolist() == [[1.5, 0, 20]] * 2
    assert traces.receiver_positions.tolist() == [[10, 0, 40], [12.5, 0, 40]]
    assert (traces.offsets.tolist(), traces.position_unit) == ([9, 10], None if is_su else "m")


@ORDERS
@pytest.mark.parametrize("values", [WAVES, COUNTS], ids=["floats", "counts"])
def test_the_byte_order_of_su_whose_count_reads_alike_in_both(file, order, values):
    traces = read_traces(file(b"".join(trace(order, row[:257]) for row in values)))
    assert np.array_equal(traces.values, values[:, :257].astype("f4")) and traces.times[1] == 5e-4
    assert traces.source_positions is traces.receiver_positions is traces.offsets is traces.field_records is None


def test_su_has_floats_for_short_times_and_refuses_spectra(file):
    traces = read_traces(file(trace("<", WAVES[0], (117, "H", 0), (181, "f", 4e-10), (185, "f", -2e-9))))
    np.testing.assert_allclose(traces.times, -2e-9 + 4e-10 * np.arange(400), atol=1e-22)
    with pytest.raises(InputError, match="spectra"):
        read_traces(file(trace("<", WAVES[0], (29, "h", 118))))


@pytest.mark.parametrize("count", [1, -1])
def test_segy_with_extended_text_and_traces_of_two_lengths(file, count):
    text = "((SEG: EndText))".ljust(3200).encode("cp037")
    content = segy(">", [text, trace(">", COUNTS[0]), trace(">", COUNTS[1, :300])], (3505, "h", count))
    with pytest.warns(RbwaveWarning, match="span that all cover is kept$"):
        assert np.array_equal(read_traces(file(content)).values, COUNTS[:, :300])


def test_segys_scales_are_applied_or_reported(file):
    scales = (169, "h", 2), (205, "i", 3), (209, "h", -2), (211, "h", 2)
    np.testing.assert_allclose(
        read_traces(file(segy(">", [trace(">", COUNTS[0], *scales)]))).values, COUNTS[:1] * 0.0075
    )
    with pytest.warns(RbwaveWarning, match="0 to 24 dB"):
        read_traces(file(segy(">", [trace(">", COUNTS[0]), trace(">", COUNTS[1], (121, "h", 24))])))


@pytest.mark.parametrize("scale", [1e-20, 1e-3, 1, 1e15])
@pytest.mark.parametrize(("code", "wrong"), [(1, 5), (5, 1)])
def test_ibm_and_ieee_floats_are_told_apart(tmp_path, scale, code, wrong):
    path = tmp_path / "a.sgy"
    segyio.tools.from_array(path, (scale * WAVES).astype("f4"), format=code)
    np.testing.assert_allclose(read_traces(path).values, scale * WAVES, rtol=1e-5)
    content = bytearray(path.read_bytes())
    content[3225] = wrong
    path.write_bytes(content)
    with pytest.warns(RbwaveWarning, match=f"set the format code to {code}"):
        np.testing.assert_allclose(read_traces(path).values, scale * WAVES, rtol=1e-5)


def stream(obspy, *pieces, calib=1.0):
    header = {"sampling_rate": 100, "calib": calib, "channel": "HHZ"}
    start = obspy.UTCDateTime(2026, 1, 1)
    return obspy.Stream(
        [obspy.Trace(data, header | {"station": name, "starttime": start + late}) for name, late, data in pieces]
    )


@pytest.mark.parametrize(("kind", "calib"), [("GSE2", 0.25), ("SH_ASC", 0.25), ("AH", 1), ("GCF", 1), ("SACXY", 1)])
def test_obspy_tries_other_formats(tmp_path, obspy, kind, calib):
    stream(obspy, ("ST01", 0, COUNTS[0].astype("i4")), calib=calib).write(str(tmp_path / "a"), kind)
    # As a pattern, this name would match the other file.
    (tmp_path / "a").rename(tmp_path / "[a]")
    (tmp_path / "a").write_bytes(bytes(1000))
    traces = read_traces(tmp_path / "[a]")
    assert np.array_equal(traces.values, calib * COUNTS[:1])
    np.testing.assert_allclose(traces.times, np.arange(400) / 100, rtol=1e-6)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_obspy_neither_unpickles_nor_unpacks(tmp_path, obspy, monkeypatch, pack):
    (tmp_path / "a.gz").write_bytes(pack(pickle.dumps(stream(obspy, ("A", 0, COUNTS[0])), protocol=2)))
    for module, name in ((pickle, "load"), (pickle, "loads"), (gzip, "open"), (obspy, "read")):
        monkeypatch.setattr(module, name, lambda *_, **__: pytest.fail("reached"))
    with pytest.raises(InputError, match="no text file"):
        read_traces(tmp_path / "a.gz")


def test_pieces_may_repeat_samples_but_not_contradict_them(tmp_path, obspy):
    row = COUNTS[0]
    stream(obspy, ("A", 0, row[:200]), ("A", 0.5, row[50:90]), ("A", 1.5, row[150:])).write(tmp_path / "a", "MSEED")
    assert np.array_equal(read_traces(tmp_path / "a").values, [row])
    stream(obspy, ("A", 0, row[:200]), ("A", 1.5, -row[150:])).write(tmp_path / "a", "MSEED")
    with pytest.raises(InputError, match=r"overlap at 1\.5 s"):
        read_traces(tmp_path / "a")


@pytest.mark.parametrize("lost", [1, 40])
def test_no_gap_is_bridged_where_channels_are_interpolated(tmp_path, obspy, lost):
    late = 0.003 + np.arange(400) / 100
    pieces = [("B", late[part][0], np.sin(20 * late[part])) for part in (np.s_[:100], np.s_[100 + lost :])]
    stream(obspy, ("A", 0, WAVES[0]), *pieces).write(tmp_path / "a", "MSEED")
    with pytest.warns(RbwaveWarning, match="in a gap|1 of them are interpolated"):
        traces = read_traces(tmp_path / "a")
    assert not ((late[99] + 1e-9 < traces.times) & (traces.times < late[100 + lost] - 1e-9)).any()
    assert len(traces.times) >= 398 - lost
    np.testing.assert_allclose(traces.values[1], np.sin(20 * traces.times), atol=1e-5)
