import csv

import numpy as np
import pytest

from rbwave import InputError, RbwaveWarning
from rbwave.records.reading import read_matched, read_wavelet
from rbwave.records.text.parameter_tables import read_parameters
from rbwave.records.writing import write_table, write_traces

CLEAN = "t,far,near\n0,0.5,-1.5e-3\n0.25,1234.5,2\n0.5,-3,0\n"
RECEIVERS = ("near", "far", "unused")
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def read_traces(*arguments):
    return read_matched(*arguments)[0]


SAME = {
    "clean": CLEAN,
    "decimal commas": EUROPEAN,
    "tabs": EUROPEAN.replace(";", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "savetxt": "# " + CLEAN.replace(",", " "),
    "bars": CLEAN.replace(",", " | "),
    "quoted commas": '"t","far","near"\n"0","0,5","-1,5e-3"\n"0,25","1234,5","2"\n"0,5","-3","0"\n',
    "thousands": EUROPEAN.replace("1234", "1.234"),
    "mixed marks": EUROPEAN.replace("1,5e", "1.5e"),
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-be"),
    "legacy title": ("Messung Müller; 3,5 µs\n" + EUROPEAN).encode("cp1252"),
    "line ends": CLEAN.replace("\n", "\r"),
    "titles": "Shot 12, line 3\nsamples,3\n2026\n\n" + CLEAN,
    "hint": "sep=;\n" + EUROPEAN,
    "blank rows": CLEAN.replace("\n", ",\n,,,\n\n"),
    "units": CLEAN.replace("t,far,near", "Time (s),FAR [Pa], Near \ns,Pa,Pa"),
    "order": "near,t,far\n0,0.5,-3\n2,0.25,1234.5\n-1.5e-3,0,0.5\n",
    "index": ",t,far,near\n0,0,0.5,-1.5e-3\n1,0.25,1234.5,2\n2,0.5,-3,0\n",
    "minus": CLEAN.replace("-", "−"),
    "comment": CLEAN + "# the end\n",
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_every_spelling_gives_the_same_traces(file, content):
    traces = read_traces(file(content), RECEIVERS)
    assert traces.names == ("near", "far")
    assert traces.times.tolist() == [0, 0.25, 0.5]
    assert traces.values.tolist() == [[-1.5e-3, 2, 0], [0.5, 1234.5, -3]]


BAD = [
    ("", "no rows"),
    ("t,far\n", "no rows"),
    ("0,1.5\n1,2.5\n", "line 1: there is no header"),
    ("t,fra\n0,1\n", "line 1: the header has 't', 'fra'"),
    ("t,far,FAR\n0,1,2\n", "columns 2 and 3 both give 'far'"),
    (CLEAN.replace("1234.5", ""), "line 3, column 'far': the cell is empty"),
    (CLEAN.replace("1234.5", "NaN"), "line 3, column 'far': 'NaN' is no number"),
    (CLEAN.replace("1234.5", "1e999"), "too large"),
    (CLEAN + "total,1,2\n", "line 5, column 't': 'total' is no number"),
    (CLEAN.replace(".", ","), "line 2 has 5 cells, not 3"),
    (EUROPEAN.replace(";-3", ";-3.500"), "line 4, column 'far': '-3.500' has a mark that may stand for decimals"),
    ("t;far\n1;1,234\n2;5\n", "line 2, column 'far': '1,234' has a mark that may stand for decimals or thousands"),
    (CLEAN + "0.25,1,1\n", "line 5 has the same time as line 3"),
    (b"PK\x03\x04\x14\0\0\0" + bytes(range(256)), "no text file"),
]


@pytest.mark.parametrize(("content", "message"), BAD, ids=[message for _, message in BAD])
def test_what_is_ambiguous_gets_a_line_and_a_cause(file, content, message):
    with pytest.raises(InputError, match=r"a\.csv: [^\n]*\Z") as error:
        read_traces(file(content), RECEIVERS)
    assert message in str(error.value)


def test_a_column_that_is_no_receiver_is_named(file):
    with pytest.warns(RbwaveWarning, match="'naer'"):
        assert read_traces(file(CLEAN.replace("near", "naer")), RECEIVERS).names == ("far",)


@pytest.mark.parametrize(
    "content",
    ["0,1\n2,3\n", "Zeit;Wert\n0;1,0\n2;3\n", "value,time\n1,0\n3,2", "Pulse\n0 1\n2 3", "a,b,note\n0,1,x\n2,3,y"],
)
def test_wavelets_need_no_names(file, content):
    assert np.array_equal(read_wavelet(file(content)), [[0, 2], [1, 3]])


@pytest.mark.parametrize("content", ["c\n0,2\n1,5\n", "0.2\n1.5\n", "c,9\n\nC,label\n0.2,a\n1.5,b", "c;\n0,2;\n1,5;"])
def test_parameters(file, content):
    assert read_parameters(file(content), ["c"])["c"].tolist() == [0.2, 1.5]


@pytest.mark.parametrize("content", ["c\n1,800\n2,000\n", "c\nfast\n2\n", "speed\n2\n", "c\n#N/A\n2\n"])
def test_parameters_are_not_guessed(file, content):
    with pytest.raises(InputError, match=r"line \d"):
        read_parameters(file(content), ["c"])


def test_a_faulty_first_row_is_no_title(file):
    with pytest.raises(InputError, match="line 2, column 'Zeit'"):
        read_wavelet(file("Zeit;Wert\nNaN;0\n1;2\n2;3"))


def test_names_stay_text_and_come_back(tmp_path):
    names = ("=1+2", "-x", "@a", "007", "3-4", "12", "a,b", 'q"', "'x", "地震", "time", "#1", "a;=b", "p (1)", "p")
    values, times = np.random.default_rng(0).normal(size=(1, len(names), 4)), np.arange(4) / 3
    write_traces(tmp_path / "a.csv", times, names, [(np.ones((1, 1)), values)], ["c"])
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as stream:
        assert next(csv.reader(stream))[:8] == ["c", "t", "'=1+2", "'-x", "'@a", "'007", "'3-4", "12"]
    traces = read_traces(tmp_path / "a.csv", names, ["c"])
    assert traces.names == names
    assert np.array_equal(traces.values, values[0]) and np.array_equal(traces.times, times)


def test_a_failed_write_keeps_the_old_file(file):
    def blocks():
        yield np.ones((2, 1))
        raise KeyboardInterrupt

    path = file("old")
    with pytest.raises(KeyboardInterrupt):
        write_table(path, ["c"], blocks())
    assert [each.read_text() for each in path.parent.iterdir()] == ["old"]
