"""Problem files as people save them."""

import re
from pathlib import Path

import pytest

from rbwave.errors import InputError
from rbwave.problem.problem import Problem
from rbwave.problem.problem_file import load_problem

pytestmark = pytest.mark.filterwarnings("error")

ROOT = Path(__file__).parents[2]
TEXT = """name = "Sondé 井"
[domain]
size = [1.0]
duration = 1
[medium]
speed = [1, 2]
[[source]]
shape = "point"
center = [0.5]
wavelet_formula = "t"
"""


def load(folder, content):
    path = folder / "p.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return load_problem(path)


@pytest.mark.parametrize("path", sorted((ROOT / "demos/problems").glob("*.toml")), ids=lambda path: path.name)
def test_demos_load_with_no_warning_and_survive_json(path):
    problem = load_problem(path)
    assert problem.label == str(path)
    assert Problem.from_json(problem.to_json(), "model.h5") == problem


def test_the_manual_examples_load(tmp_path):
    manual = (ROOT / "docs/problem-file.md").read_text(encoding="utf-8")
    problem, plate = (load(tmp_path, text) for text in re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)[:2])
    assert list(plate.parameters) == ["fluid", "steel_thickness"]
    assert problem.parameters == {"sediment": (1900, 2100)}


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le"])
def test_marks_and_line_ends_change_nothing(tmp_path, encoding, newline):
    problem = load(tmp_path, ("\ufeff" + TEXT.replace("\n", newline)).encode(encoding))
    assert problem.name == "Sondé 井"
    assert problem == load(tmp_path, TEXT)


FILES = [
    ("", "[domain] is missing"),
    (TEXT.encode("cp1252", errors="ignore"), "line 1 is not UTF-8"),
    (TEXT[TEXT.index("[") :].encode("utf-16-le"), "save the file as UTF-8"),
    (b"\x89HDF\r\n\x1a\n", "trained model"),
    (TEXT.replace("duration", "duraton"), "did you mean 'duration'"),
    (TEXT.replace("duration = 1", "duration = 0,6"), "decimals with a point"),
    (TEXT.replace("duration = 1", "duration = .6"), "both sides"),
    (TEXT.replace("duration = 1", "duration = 6 ms"), "without units"),
    (TEXT.replace("duration = 1", "duration = 00:00:01"), "must be a number"),
    (TEXT.replace("[1, 2]", "nan"), "finite"),
    (TEXT.replace('"point"', "“point”"), "straight quotes"),
    (TEXT.replace('"point"', "point"), "put text in quotes"),
    (TEXT + "[domain]", "each key once"),
    (TEXT.replace('formula = "t"', 'file = "missing.csv"'), "source[1].wavelet_file: "),
    (TEXT.replace('formula = "t"', r'file = "data\pulse.csv"'), "paths with /"),
    (TEXT.replace('formula = "t"', r'file = "data\tone.csv"'), "/ between folders"),
    ("a = " + "[" * 9 + "]" * 9, "more than 8 deep"),
    ("a = " + "[" * 5000, "more than 8 deep"),
    ("a = {" + "a." * 500_000 + "a = 1}", "more than 8 deep"),
    ("a = " + "9" * 5000, "not valid TOML"),
    ("#" * (2**21 + 1), "larger than 2 MiB"),
]


@pytest.mark.parametrize(("content", "message"), FILES, ids=[message for _, message in FILES])
def test_bad_files_get_one_line(tmp_path, content, message):
    with pytest.raises(InputError, match=r"p\.toml: [^\n]*\Z") as error:
        load(tmp_path, content)
    assert message in str(error.value)


def test_paths_that_are_no_file(tmp_path):
    for path, message in [
        (tmp_path, "is a folder"),
        (tmp_path / "none.toml", "cannot read"),
        (0, "not a path"),
    ]:
        with pytest.raises(InputError, match=message):
            load_problem(path)


def test_a_wavelet_file_is_found_beside_the_problem_and_inlined(tmp_path):
    (tmp_path / "pulse.csv").write_text("t,value\n0,0\n0.2,4\n0.4,0\n")
    problem = load(tmp_path, TEXT.replace('formula = "t"', 'file = "pulse.csv"\ndelay = 0.5'))
    (tmp_path / "pulse.csv").unlink()
    wavelet = Problem.from_json(problem.to_json(), "model.h5").terms[0].wavelet
    assert wavelet.values([0.4, 0.6, 0.7, 1]) == pytest.approx([0, 2, 4, 0])


def wavelet_problem(folder, table, keys="", units='units.time = "us"'):
    (folder / "w.csv").write_text(table)
    source = f'source = {{ formula = "x", wavelet_file = "w.csv"{keys} }}'
    return load(folder, f"domain = {{ size = 1, duration = 9 }}\nmedium.speed = 1\n{units}\n{source}")


def test_a_wavelet_file_is_read_in_the_problems_time_unit(tmp_path):
    expected = wavelet_problem(tmp_path, "0,0\n0.5,2\n1,0\n")
    assert wavelet_problem(tmp_path, "t (ns),u\n0,0\n500,2\n1000,0\n") == expected
    assert wavelet_problem(tmp_path, "0\n2\n0\n", ", wavelet_interval = 0.5") == expected
    assert wavelet_problem(tmp_path, "t (ns),u\n0,0\n5,2\n9,0\n", units="").terms[0].wavelet.times == (0, 5, 9)
    with pytest.raises(InputError, match="wavelet_interval"):
        wavelet_problem(tmp_path, "0\n2\n0\n")
