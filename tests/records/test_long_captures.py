"""Files of many blocks, and times with too few digits."""

import numpy as np
import pytest

from rbwave import InputError, RbwaveWarning, read_traces
from rbwave.records.file_bytes import MAX_BYTES
from rbwave.records.text import rows, table
from rbwave.records.text.parameter_tables import read_parameters

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")
COUNT = 600
VALUES = np.random.default_rng(2).normal(size=(2, COUNT)).round(5)
CLEAN = "t,a,b\n" + "".join(f"{n / 8},{a},{b}\n" for n, (a, b) in enumerate(VALUES.T))
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
LATE = f"\n62.5,{VALUES[0, 500]},"


@pytest.fixture(autouse=True)
def short_blocks(monkeypatch):
    monkeypatch.setattr(rows, "FIRST_BLOCK", 500)
    monkeypatch.setattr(rows, "BLOCK", 2000)


def quoted(text):
    return "".join('"' + line.replace(";", '","') + '"\n' for line in text.splitlines())


REGULAR = {
    "clean": CLEAN,
    "no last line end": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "quoted commas": quoted(EUROPEAN),
    "spaces": CLEAN.replace(",", " \t "),
    "padded": CLEAN.replace(",", ", ").replace("\n", ", \r\n"),
    "utf-16": CLEAN.replace("-", "−").replace("e−", "e-").encode("utf-16"),
    "blank lines": CLEAN.replace("\n", "\n\n"),
    "a column of text": CLEAN.replace("\n", ',"so, so"\n').replace('"so, so"', "note", 1),
    "dates": "t,a,b\n"
    + "".join(f"2026-01-01T00:{n // 480:02}:{n / 8 % 60:06.3f},{a},{b}\n" for n, (a, b) in enumerate(VALUES.T)),
}
IRREGULAR = {
    "a comment": CLEAN.replace(LATE, "\n# 1,2,3" + LATE),
    "the header again": CLEAN.replace(LATE, "\nt,a,b" + LATE),
    "notes of several lines": CLEAN.replace("\n", ',"x\n1,2,3\n"\n').replace('"x\n1,2,3\n"', "note", 1),
}


@pytest.mark.parametrize("name", REGULAR | IRREGULAR)
def test_blocks_give_the_same_traces(file, monkeypatch, name):
    calls, careful = [], table.Table._careful
    monkeypatch.setattr(table.Table, "_careful", lambda *arguments: calls.append(1) or careful(*arguments))
    traces = read_traces(file((REGULAR | IRREGULAR)[name]))
    assert np.array_equal(traces.times, np.arange(COUNT) / 8) and np.array_equal(traces.values, VALUES)
    assert len(calls) == 1 or name in IRREGULAR


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("\n62.5,nan,", "line 502, column 'a': 'nan' is no number"),
        ("\n62.5,1e999,", "line 502, column 'a': '1e999' is too large"),
        ("\n62.5,,", "line 502, column 'a': the cell is empty"),
        ("\n62.5,1,5,", "line 502 has 4 cells, not 3"),
        ("\n\n1.0,1,", "line 503 has the same time as line 10"),
        ("\n62.375,1,", "line 502 has the same time as line 501"),
        ("\n62.5,\0,", "no text file"),
    ],
)
def test_a_late_fault_gets_its_line(file, fault, message):
    with pytest.raises(InputError, match=message):
        read_traces(file(CLEAN.replace(LATE, fault)))


def test_a_late_cell_decides_what_a_comma_means(file):
    assert read_parameters(file("c;d\n" + "1,234;1\n" * 900 + "1,5;1\n"), ["c"])["c"][0] == 1.234
    with pytest.raises(InputError, match="decimals or thousands"):
        read_parameters(file("c;d\n" + "1.234;1\n" * 900 + "1,5;1\n"), ["c"])


def test_limits(file, monkeypatch):
    with file(CLEAN).open("rb+") as stream:
        stream.truncate(MAX_BYTES + 1)
    with pytest.raises(InputError, match="larger than 2048 MiB"):
        read_traces(stream.name)
    monkeypatch.setattr(table, "MAX_NUMBERS", 1000)
    with pytest.raises(InputError, match="more than 1,000 numbers"):
        read_traces(file(CLEAN))


def printed(times, digits, preamble=""):
    return preamble + "t,a\n" + "".join(f"{time:{digits}},1\n" for time in times)


@pytest.mark.parametrize(
    ("start", "step", "digits"),
    [
        (0, 8e-8, ".6f"),
        (-1e-5, 4e-7, ".6f"),
        (0, 1.3e-6, ".6f"),
        (-2e-6, 8e-9, ".2e"),
        (1e-3, 1e-7, ".3e"),
        (0, 8e-8, ".3g"),
    ],
)
def test_times_with_too_few_digits_become_even(file, start, step, digits):
    times = start + step * np.arange(2000)
    with pytest.warns(RbwaveWarning, match="too few digits"):
        np.testing.assert_allclose(read_traces(file(printed(times, digits))).times, times, rtol=0, atol=step / 2)


@pytest.mark.parametrize("step", [1e-10, 8e-8])
def test_a_stated_interval_restores_them_exactly(file, step):
    times = step * np.arange(COUNT)
    with pytest.warns(RbwaveWarning, match="too few digits"):
        assert np.array_equal(read_traces(file(printed(times, ".6f", f"X0,0\nDelta_X,{step}\n"))).times, times)


@pytest.mark.parametrize(
    "times",
    [
        np.delete(np.arange(COUNT), 300),
        np.arange(COUNT) ** 2,
        np.unique(np.random.default_rng(0).integers(0, 900, 500)),
    ],
)
@pytest.mark.parametrize("preamble", ["", "dt = 1\n"])
def test_uneven_times_stay_as_written(file, times, preamble):
    assert np.array_equal(read_traces(file(printed(times, "d", preamble))).times, times)
