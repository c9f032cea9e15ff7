"""Layouts that instruments and people save, each written here from the same samples."""

from pathlib import Path

import numpy as np
import pytest

from rbwave import InputError, RbwaveWarning, read_traces
from rbwave.records.measured import in_units
from rbwave.records.reading import read_matched, read_wavelet

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")
CASES = Path(__file__).parents[1] / "data" / "cases"
COUNT = 40
TIMES = -4e-6 + 5e-7 * np.arange(COUNT)
VALUES = np.random.default_rng(1).normal(size=(2, COUNT)).round(4)


def rows(pattern, side=()):
    """Each sample by the pattern. ``side`` gives the first rows' {side}."""
    return "".join(
        pattern.format(
            n=n, m=n + 1, t=t, us=1e6 * t, s=t + 4e-6, a=a, b=b, mb=1e3 * b, side=side and side[min(n, len(side) - 1)]
        )
        + "\n"
        for n, (t, a, b) in enumerate(zip(TIMES, *VALUES, strict=True))
    )


ONE, TWO = rows("{t:e},{a}"), rows("{t:e},{a},{b}")
BOTH, FIRST = ("CH1", "CH2"), ("CH1",)
LABVIEW = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nDecimal_Separator\t.\nTime_Pref\tRelative\n"
    "Date\t2026/02/19\nTime\t09:51:39.19705\n***End_of_Header***\t\n\t\nChannels\t2\t\t\nSamples\t40\t40\t\n"
    "Date\t2026/02/19\t2026/02/19\t\nTime\t09:51:40.727\t09:51:40.727\t\nY_Unit_Label\tVolts\tmV\t\n"
    "X_Dimension\tTime\tTime\t\nX0\t-4.0000E-6\t-4.0000E-6\t\nDelta_X\t5.000000E-7\t5.000000E-7\t\n"
    "***End_of_Header***\t\t\t\nX_Value\tCH1\tCH2\tComment\n"
)
LECROY = "LECROYWR8254,1234,Waveform\nSegments,1,SegmentSize,40\nSegment,TrigTime,TimeSinceSegment1\n"
LECROY += "#1,07-Mar-2026 07:39:21,0   \nTime,Ampl\n" + ONE
SIDE = "Record Length,4.0e+01,", "Sample Interval,5e-07,", "Trigger Point,8,", ",,", "Source,CH1,", "Vertical Units,V,"
SIDE += "Horizontal Units,s,", "Horizontal Scale,1e-6,", "Probe Atten,1.0,", ",,"
PICO = "Time,Channel A,Channel B\n(µs),(V),(mV)\n\n" + rows("{us:.8f},{a},{mb:.1f}")
CHANNELS = "Channel A", "Channel B"
#: The content, the names if it has them, and the unit of its times.
LAYOUTS = {
    "counter": ("X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-4e-06,5e-07\n" + rows("{n},{a},{b},"), BOTH, "s"),
    "settings in the header": ("CH1(V),CH2(mV),t0 =-4e-06s, tInc = 5e-07,\n" + rows("{a},{mb:.1f},,"), BOTH, "s"),
    "units glued on": ("Time(s),CH1V,CH2mV\n" + rows("{t:e},{a},{mb:.1f}"), BOTH, "s"),
    "numbered channels": ("x-axis,1,2\nsecond,Volt,Volt\n" + rows("{t:+E},{a:+E},{b:+E}"), ("1", "2"), "s"),
    "keys and data": (
        "Revision,0\nStart,0\nPoints,40\nXInc,5e-7\nXOrg,-4e-6\nDate,1 JAN 2026\nTime,10:00:00:12\nXUnits,second\n"
        "YUnits,Volt\nData,\n" + ONE,
        None,
        "s",
    ),
    "keys and values alone": ("Start,0\nPoints,40\nXInc,5e-7\nXOrg,-4e-6\nData,\n" + rows("{a}"), None, "s"),
    "preamble": (
        "Model,MSO4104\nFirmware Version,2.15\n\nHorizontal Units,s,\nSample Interval,5e-07,\nRecord Length,40,\n"
        "Gating,0.0% to 100.0%,\nProbe Attenuation,1,1\nVertical Units,V,mV\nVertical Scale,0.5,0.5\nLabel,,\n"
        "TIME,CH1,CH2\n" + rows("{t:e},{a},{mb:.1f}"),
        BOTH,
        "s",
    ),
    "beside": (rows("{side},{t:.12f},  {a},", SIDE), FIRST, "s"),
    "beside, with tabs": (rows("{side},{t:e},{a}", SIDE).replace(",", "\t"), FIRST, "s"),
    "beside, with units": (
        rows("{side},{t:e},{a}", ('"Record Length",40,"Points"', '"Sample Interval",5e-7,s', '"",,')),
        None,
        "s",
    ),
    "beside, twice": (
        "".join(
            f"{left},{right.replace('CH1', 'CH2')}\n"
            for left, right in zip(*(rows(f"{{side}},{{t:e}},{{{v}}},", SIDE).splitlines() for v in "ab"), strict=True)
        ),
        BOTH,
        "s",
    ),
    "beside a header": (
        "Record Length,40,,Source,CH1,CH2\nSample Interval,CH1:0.0000005 CH2:0.0000005,,Second,Volt,Volt\n"
        + rows("{side},{t:e},{a},{b}", ("Vertical Unit,CH1:V CH2:V,", "Horizontal Scale,0.00001,", ",,")),
        BOTH,
        "s",
    ),
    "source above units": (
        "Record Length,Analog:40\nSample Interval,CH1:5e-7\nVertical Units,CH1:V,CH2:mV\nHorizontal Units,us\n"
        "Model Number,SDS1104\nSource,CH1,CH2\nSecond,Value,Value\n" + rows("{t:e},{a},{mb:.1f}"),
        BOTH,
        "s",
    ),
    "units alone": ("Record Length,Analog:40\nSample Rate,2000000.0\nModel,SDS\nSecond,Volt\n" + ONE, None, "s"),
    "segments": (LECROY, None, "s"),
    "segments with spaces": (LECROY.replace(",", " "), None, "s"),
    "units in brackets": (PICO, CHANNELS, "us"),
    "units in a code page": (PICO.replace(",", ";").replace(".", ",").encode("cp1252"), CHANNELS, "us"),
    "units between spaces": (PICO.replace(",", "  "), CHANNELS, "us"),
    "two headers": (LABVIEW + rows("{t:E}\t{a}\t{mb:.1f}"), BOTH, "s"),
    "two headers, commas": ((LABVIEW + rows("{t:E}\t{a}\t{mb:.1f}")).replace(".", ","), BOTH, "s"),
    "empty time column": (LABVIEW + rows("\t{a}\t{mb:.1f}"), BOTH, "s"),
    "time without a title": (",CH1,CH2\n" + TWO, BOTH, None),
    "numbers, and no title": (",1,2\n" + TWO, ("1", "2"), None),
    "short header": ("CH1 CH2\n" + TWO.replace(",", " "), BOTH, None),
    "times without titles": (",CH1,,CH2\n" + rows("{t:e},{a},{t:e},{b}"), BOTH, None),
    "no header": (TWO, None, None),
    "no header, two times": (rows("{t:e},{a},{t:e},{b}"), None, None),
    "no header, an index": (rows("{n},{t:e},{a},{b}"), None, None),
    "time last": (rows("{a},{b},{t:e}"), None, None),
    "times first": ("t1 (s),t2 (us),CH1,CH2\n" + rows("{t:e},{us:.1f},{a},{b}"), BOTH, "s"),
    "times after": ("CH1,Time,CH2,Time\n" + rows("{a},{t:e},{b},{t:e}"), BOTH, None),
    "times named for channels": ("Time CH1,CH1,Time CH2,CH2\n" + rows("{t:e},{a},{t:e},{b}"), BOTH, None),
    "one time in two units": ("t (s),time_us,CH1,CH2\n" + rows("{t:e},{us:.1f},{a},{b}"), BOTH, "s"),
    "the time again": ("t,CH1,time_us,CH2\n" + rows("{t:e},{a},{us:.1f},{b}"), BOTH, None),
    "second times of any name": ("t,CH1,when,CH2\n" + rows("{t:e},{a},{t:e},{b}"), BOTH, None),
    "second times as saved": ("t,CH1,X_Value,CH2\n" + rows("{t:e},{a},{t:e},{b}"), BOTH, "s"),
    "units, some in brackets": ("t CH1 CH2\nus (V) mV\n" + rows("{us:.1f} {a} {mb:.1f}"), BOTH, "us"),
    "a count above": ("Samples,40\nwhen,CH1\n" + ONE, FIRST, None),
    "labels with spaces": ("t\tCH1\tlabel\n" + rows("{t:e}\t{a}\tshot {n}"), FIRST, None),
    "an unknown unit": ("Time,CH1,CH2\nus,lux,lux\n" + rows("{us:.1f},{a},{b}"), BOTH, "us"),
    "index and time": ("nr,time,CH1,CH2\n" + rows("{m},{t:e},{a},{b}"), BOTH, None),
    "labels": ("shot,t,CH1,note,CH2\n" + rows("A,{t:e},{a},,{b}"), BOTH, None),
    "a date beside the time": ("logged,t,CH1\n" + rows("2026-01-01 10:00:{n:02},{t:e},{a}"), FIRST, None),
    "transducers": ("t,T1,X\n" + TWO, ("T1", "X"), None),
    "comments": ("# a test\n# time in us\n" + rows("{us:.1f} {a} {b}"), None, "us"),
    "commented header": ("# t [us] CH1 [V] CH2 [mV]\n" + rows("{us:.1f} {a} {mb:.1f}"), BOTH, "us"),
    "commented units": ("# t CH1 CH2\n# us V mV\n" + rows("{us:.1f} {a} {mb:.1f}"), BOTH, "us"),
    "a rate": ("Sample rate: 2 MS/s\nStart time: -4 us\nCH1,CH2\n" + rows("{a},{b}"), BOTH, "s"),
    "counted from 1": ("dt = 0.5 us\nt0 = -4 us\nSample;CH1\n" + rows("{m};{a}"), FIRST, "us"),
    "a trigger": ("Sample Interval,5e-7\nTrigger Point,8\nCH1,CH2\n" + rows("{a},{b}"), BOTH, "s"),
    **{
        title: (f'"{title}",CH1\n' + rows("{us:.1f},{a}"), FIRST, "us")
        for title in ("t/µs", "Time in microseconds", "time_us", "Zeit [µs]", "Time, us", "usec", "Delay (us)", "T(uS)")
    },
}


@pytest.mark.parametrize(("content", "names", "unit"), LAYOUTS.values(), ids=LAYOUTS)
def test_every_layout_gives_the_same_traces(file, content, names, unit):
    traces = read_traces(file(content))
    assert (traces.names if traces.named else None, traces.written_unit) == (names, unit)
    np.testing.assert_allclose(traces.times, TIMES, rtol=0, atol=1e-18)
    np.testing.assert_allclose(traces.values, VALUES[: len(traces.names)], rtol=1e-14)
    matched = read_matched(file(content), names or BOTH[: len(traces.names)])[0]
    assert np.array_equal(matched.values, traces.values) and np.array_equal(matched.times, traces.times)


@pytest.mark.parametrize(
    "content",
    [
        "time,CH1\n" + rows("2026-03-01T23:59:59.{n:07},{a}"),
        "Timestamp;CH1\n" + rows("01.03.2026 23:59:59,{n:07};{a}"),
        "Date,Time,CH1\n" + rows("3/1/2026,11:59:59.{n:07} PM,{a}"),
        "time CH1\n" + rows("2026-03-01 23:59:59.{n:07} {a}"),
        rows("2026-03-01T23:59:59.{n:07}+01:00\t{a}"),
    ],
)
def test_dates_count_from_the_first_sample(file, content):
    traces = read_traces(file(content))
    assert traces.time_unit == "s" and np.array_equal(traces.values, VALUES[:1])
    np.testing.assert_allclose(traces.times, 1e-7 * np.arange(COUNT), rtol=1e-12)


@pytest.mark.parametrize("days", [("2026-12-31 ", "2027-01-01 "), ("31/12/2026 ", "01/01/2027 "), ("", "")])
def test_midnight_passes(file, days):
    traces = read_traces(file("t,a\n{0}23:59:59.5,1\n{1}00:00:00,2\n{1}00:00:00.5,3\n".format(*days)))
    assert traces.times.tolist() == [0, 0.5, 1] and traces.values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("name", "count"),
    [("us_times", 2), ("mixed_units", 2), ("units_row", 2), ("x_header", 2), ("sequence", 1), ("side_metadata", 1)],
)
def test_one_recording_as_six_instruments_save_it(name, count):
    times, *values = np.loadtxt(CASES / "dc_offset.csv", delimiter=",", skiprows=1, unpack=True)
    traces = read_matched(CASES / f"{name}.csv", BOTH)[0]
    assert traces.names == BOTH[:count] and traces.time_unit == "s"
    np.testing.assert_allclose(in_units(traces, "ns"), 1e9 * times, rtol=1e-12)
    np.testing.assert_allclose(traces.values, np.array(values[:count]) - 0.2, atol=1e-4)


def test_a_channel_with_its_own_times_is_interpolated():
    with pytest.warns(RbwaveWarning, match="1 of them are interpolated"):
        traces = read_traces(CASES / "two_time_columns.lvm")
    times, *values = np.loadtxt(CASES / "units_row.csv", delimiter=",", skiprows=2)[1:105].T
    assert traces.names == BOTH and np.array_equal(traces.times, times)
    np.testing.assert_allclose(traces.values, values, atol=3e-3)
    assert read_matched(CASES / "two_time_columns.lvm", ["CH2"], channels={"CH2": "CH2"})[0].times[0] == 3e-8


def test_dates_and_a_counter_as_saved():
    traces = read_traces(CASES / "iso_times.txt")
    assert (traces.names, traces.times.tolist(), traces.values.tolist()) == (FIRST, [0, 1e-3, 2e-3], [[0, 0.5, 1]])
    np.testing.assert_allclose(read_wavelet(CASES / "sequence_wavelet.csv", "us")[0], 0.01 * np.arange(81))


def test_a_problem_without_units_takes_times_as_written(file):
    path = file("t (ms),a\n1,5\n2,6\n")
    assert in_units(read_traces(path), None).tolist() == read_wavelet(path)[0].tolist() == [1, 2]
    assert in_units(read_traces(path), "us").tolist() == read_wavelet(path, "us")[0].tolist() == [1000, 2000]
    assert in_units(read_traces(path, time_unit="msec"), None).tolist() == [1e-3, 2e-3]
    with pytest.raises(InputError, match="in ms, not in us"):
        read_traces(path, time_unit="us")
    path = file("t,a\n1,5\n2,6\n")
    assert in_units(read_traces(path), "us").tolist() == [1, 2]
    assert in_units(read_traces(path, time_unit="ms"), "us").tolist() == [1000, 2000]
    with pytest.raises(InputError, match="no unit of time"):
        read_traces(path, time_unit="mV")


def test_channels_of_different_lengths_and_empty_ends(file):
    with pytest.warns(RbwaveWarning, match="span that all cover"):
        assert read_traces(file("t,a,t,b\n0,1,0,4\n1,2,1,5\n2,3,,\n")).values.tolist() == [[1, 2], [4, 5]]
    with pytest.warns(RbwaveWarning, match="left out 2 row"):
        assert read_traces(file("x-axis,1,2\nsecond,Volt,Volt\n-1,,\n" + TWO + "1,,\n")).values.shape == (2, COUNT)


def test_whole_numbers_between_commas_are_no_decimals(file):
    traces = read_traces(file("Sample rate: 1000 Hz\nn,CH1\n0,512\n1,513\n2,500\n"))
    assert traces.times.tolist() == [0, 1e-3, 2e-3] and traces.values.tolist() == [[512, 513, 500]]


def test_a_fault_in_another_channel_does_no_harm(file):
    with pytest.warns(RbwaveWarning, match="'b'"):
        assert read_matched(file("t,a,b\n0,1,2\n1,2,NaN\n2,3,\n"), ["a"])[0].values.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("content", "interval"),
    [
        (rows("{a}"), 0.5),
        ("pulse\n" + rows("{a}").replace(".", ","), 0.5),
        ("n,value\n" + rows("{m},{a}"), 0.5),
        (rows("{n} {a}"), 0.5),
        (rows("{a},{s:e}").replace("e-06", "").replace("e-07", "e-1").replace("e-05", "e1"), None),
        ("value,when (s)\n" + rows("{a},{s:e}"), None),
        ("# dt = 500 ns\n" + rows("{a}"), None),
        ("t (s),v\n" + rows("{s:e},{a}"), 0.5),
    ],
)
def test_wavelets(file, content, interval):
    np.testing.assert_allclose(read_wavelet(file(content), "us", interval), [0.5 * np.arange(COUNT), VALUES[0]])


@pytest.mark.parametrize(
    ("content", "interval", "message"),
    [
        (rows("{a}"), None, "give the sample interval"),
        (ONE, 0.3, "leave out the interval"),
        (TWO, None, "2 channels"),
        (rows("{a},{b}"), None, "no column has times"),
    ],
)
def test_wavelets_are_not_guessed(file, content, interval, message):
    with pytest.raises(InputError, match=message):
        read_wavelet(file(content), None, interval)


BAD = [
    ("CH1,CH2\n" + rows("{a},{b}"), "no column has times"),
    ("Sample,CH1\n" + rows("{n},{a}"), "counts samples"),
    (",CH1,CH2\n" + rows("{n},{a},{b}"), "counts samples"),
    ("X,CH1\nSequence,Volt\n" + rows("{n},{a}"), "counts samples"),
    ("Frequency (kHz),CH1\n" + rows("{n},{a}"), "no column has times"),
    ("Horizontal Units,Hz\nTIME,MATH\n" + ONE, "spectrum"),
    ("t,0,0.1,0.2\nCH1,1,2,3\nCH2,4,5,6\n", "along the rows"),
    ("\n".join(" ".join(map(str, row)) for row in (TIMES, *VALUES)), "along the rows"),
    ("t,time,a\n0,0,1\n1,1,2\n", "both give the time"),
    ("t,a,t,b\n0,1,5,1\n1,2,6,2\n", "do not overlap"),
    ("t,channel,value\n" + rows("{t:e},A,{a}\n{t:e},B,{b}"), "has the same time as line 2"),
    ("Time,Ampl\n" + ONE + ONE, "line 42 has the same time as line 2"),
    ("dt,1e-6\nCH1\n1.5\n2.5\n\n3.5\n4.5\n", "line 5, column 'CH1': a sample may be missing"),
    ("Sample rate: 1,000,000 Hz\nCH1,CH2\n" + rows("{a},{b}"), "no column has times"),
    (rows("{side},{t:e},{a}", SIDE) + "Total,,,1e-9,2\n", "no column has times"),
    ("about 0,0.5\n" + ONE, "line 1, column 1: 'about 0' is no number"),
    ("1e-6x,0.5\n" + ONE, "line 1, column 1: '1e-6x' is no number"),
    (ONE.replace(f",{VALUES[0, 2]}", ",∞"), "line 3, column 2: '∞' is no number"),
    ("t,a\n2026-02-30 10:00:00,1\n2026-02-30 10:00:01,2\n", "no valid date"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=[message for _, message in BAD])
def test_nothing_is_guessed(file, content, message):
    with pytest.raises(InputError, match=r"a\.csv: [^\n]*\Z") as error:
        read_traces(file(content))
    assert message in str(error.value)
