import numpy as np
import pytest

from rbwave import InputError, RbwaveWarning, read_traces
from rbwave.records import units
from rbwave.records.matching import match_channels
from rbwave.records.reading import read_matched

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")


@pytest.fixture(params=["file", "traces"])
def match(request, tmp_path):
    """Each receiver's column, by way of the file and of the traces read from it."""

    def run(header, receivers, channels=None, parameters=(), count=2):
        table = np.c_[[0.5, 1.5], np.tile(np.arange(1, count + 1), (2, 1))]
        np.savetxt(path := tmp_path / "a.csv", table, delimiter=",", header=header, comments="")
        if request.param == "file":
            traces = read_matched(path, receivers, parameters, channels)[0]
            return dict(zip(traces.names, traces.values[:, 0], strict=True))
        traces = read_traces(path)
        pairs = match_channels(traces, receivers, channels, parameters)
        return {receiver: traces.values[traces.names.index(name), 0] for name, receiver in pairs.items()}

    return run


@pytest.mark.parametrize(
    "header", ["t,CH 2 (V),ch1", "t,2,1", "t,Channel 2,Channel 1", "t,C2,C1", "t,ch_02,CH1 [V]", "t,CH2_V,CH1/V"]
)
def test_case_spaces_and_units_do_not_count(match, header):
    assert list(match(header, ("CH1", "CH2", "CH3")).items()) == [("CH1", 2), ("CH2", 1)]


@pytest.mark.parametrize("header", ["", "Second,Volt,Volt", "t,Untitled,Untitled 1", "Time,Ampl,Ampl"])
def test_channels_without_names_go_in_order(match, header):
    assert match(header, ("2", "1")) == {"2": 1, "1": 2}
    with pytest.raises(InputError, match="--channel"):
        match(header, ("a", "b", "c"))


def test_named_channels_never_go_in_order(match):
    with pytest.raises(InputError, match="--channel 'right=b'"):
        match("t,left,right", ("a", "b"))


def test_the_users_choice_comes_first(match):
    assert match("t,CH 1 (V),CH 2 (V)", ("CH1", "CH2"), {"ch1": "CH2", "2": "ch1"}) == {"CH1": 2, "CH2": 1}
    assert match("t,CH1,CH2", ("CH1", "CH2"), {"CH1": "CH2"}) == {"CH2": 1}
    assert match("t,a,left", ("a", "b"), {"left": "b"}) == {"a": 1, "b": 2}
    assert match("", ("a", "b", "c"), {"2": "c"}) == {"c": 2}


def test_an_exact_name_beats_a_loose_one(match):
    assert match("t,A,a", ("a", "A")) == {"a": 2, "A": 1}
    with pytest.warns(RbwaveWarning, match="'1'"):
        assert match("t,1,CH1", ("CH1",)) == {"CH1": 2}


def test_parameters_are_passed_over(match):
    assert match("t,c,far", ("far",), parameters=["c"]) == {"far": 2}


@pytest.mark.parametrize(
    ("header", "receivers", "channels", "message"),
    [
        ("t,1,b", ("CH1", "C1"), None, "may be any of 'CH1', 'C1'; choose with --channel"),
        ("t,CH 1,CH_1", ("CH1",), None, "both give 'CH1'.*--channel"),
        ("t,a,b", ("far",), {"x": "far"}, "names no single channel; use one of 'a', 'b'"),
        ("t,a,b", ("far",), {"a": "farr"}, "did you mean 'far'"),
        ("t,a,b", ("far",), {"a": "far", "b": "far"}, "repeats"),
    ],
)
def test_what_is_ambiguous_names_the_option(match, header, receivers, channels, message):
    with pytest.raises(InputError, match=message):
        match(header, receivers, channels)


def test_spellings_of_units():
    assert [units.time_unit(word) for word in ("µs", "μs", "Second", "mS", "nanoseconds")] == [
        "us",
        "us",
        "s",
        "ms",
        "ns",
    ]
    assert [units.length_unit(word) for word in ("µm", "Metres", "millimeter")] == ["um", "m", "mm"]
    for read, word in ((units.time_unit, "m"), (units.length_unit, "Mm"), (units.time_unit, "")):
        with pytest.raises(ValueError, match="use one of"):
            read(word)
