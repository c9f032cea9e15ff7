"""Grids of speed and density, and shapes on grids."""

import pickle

import h5py
import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator
from scipy.io import savemat

import rbwave
from rbwave import InputError, Problem
from rbwave.problem.geometry.shapes import Box
from rbwave.truth.quadrature.loads import square_integral

pytestmark = pytest.mark.filterwarnings("error")

VALUES = 1.5 + np.arange(12.0).reshape(3, 4)


def make(speed, size=(1, 2), **tables):
    data = {"initial": {"velocity": {"formula": "x"}}}
    return Problem(domain={"size": size, "duration": 1}, **{"medium": {"speed": speed}} | data | tables)


def matlab_73(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["vp"] = VALUES.T
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def written(text, encoding="utf-8"):
    return lambda path: path.write_bytes(text.encode(encoding))


ROWS = "".join(",".join(map(str, row)) + "\n" for row in VALUES)
FILES = {
    "a.npy": lambda path: np.save(path, np.asfortranarray(VALUES, ">f4")),
    "a.npz": lambda path: np.savez_compressed(path, vp=VALUES, dx=0.5, note=["a", "b"]),
    "a.mat": lambda path: savemat(path, {"vp": VALUES, "dx": 0.5, "note": "text"}),
    "73.mat": matlab_73,
    "a.CSV": written(ROWS),
    "spaces.txt": lambda path: np.savetxt(path, VALUES, header="vp, in km/s"),
    "german.csv": written(ROWS.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), "utf-16"),
}


@pytest.mark.parametrize("name", FILES)
def test_all_kinds_of_file_give_the_same_problem_which_holds_its_grid(tmp_path, name):
    FILES[name](tmp_path / name)
    (tmp_path / "p.toml").write_text(
        f'domain = {{ size = [1, 2], duration = 1 }}\ninitial.velocity.formula = "x"\n'
        f'medium.speed = {{ file = "{name}", scale = [0.5, 2] }}'
    )
    problem = rbwave.load_problem(tmp_path / "p.toml")
    (tmp_path / name).unlink()
    assert Problem.from_json(problem.to_json()) == make({"values": VALUES, "scale": [0.5, 2]}) != make(VALUES)
    assert (problem.parameters, problem.layers[0].low, problem.layers[0].high) == ({"c": (0.5, 2)}, 0.75, 25)


@pytest.mark.parametrize("shape", [(5,), (3, 4), (2, 5, 3)])
def test_values_are_multilinear_and_clamped(shape):
    random, size = np.random.default_rng(0), (1e-3, 2.0, 3e4)[: len(shape)]
    array = random.uniform(1, 2, shape)
    grid = Problem.from_json(make(array, size).to_json()).layers[0].material.speed_grid
    axes = [length * np.append(random.uniform(-0.2, 1.2, 6), [0, 1]) for length in size]
    points = np.clip(np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1), 0, size)
    expected = RegularGridInterpolator([np.linspace(0, *each) for each in zip(size, shape, strict=True)], array)(points)
    assert grid.values(*np.ix_(*axes)) == pytest.approx(expected, rel=1e-13)
    assert np.array_equal(grid.array, array) and array.flags.writeable


def test_a_layer_has_the_extreme_speeds_of_its_own_part_of_the_grid():
    layers = [
        {"name": "a", "thickness": 0.5, "speed": VALUES, "density": VALUES},
        {"name": "b", "speed": 1, "density": 1},
    ]
    layer = make(None, medium={"layer": layers}).layers[0]
    assert (layer.low, layer.high, layer.material.density, layer.material.density_grid.high) == (1.5, 10.5, 1, 12.5)


class Planted:
    def __reduce__(self):
        return pytest.fail, ("a user's file was unpickled",)


BAD_FILES = [
    ("a.npy", lambda path: np.save(path, [Planted(), Planted()]), "no array of numbers"),
    ("a.npz", lambda path: np.savez(path, vp=[Planted(), Planted()]), "no array of numbers"),
    ("a.npz", lambda path: np.savez(path, vp=VALUES, rho=VALUES), 'choose one with variable = "NAME"'),
    ("a.npy", lambda path: np.save(path, VALUES * 1j), "real numbers"),
    ("a.npy", lambda path: np.save(path, VALUES[0]), "the shape (4,), but the box is 2D"),
    ("a.npy", lambda path: np.save(path, VALUES[:1]), "2 or more values along each"),
    ("a.npy", lambda path: np.save(path, np.where(VALUES == 7.5, np.nan, 1)), "holes: 1 missing"),
    ("a.npy", lambda path: np.save(path, np.where(VALUES == 7.5, -999, 1)), "the first at [1, 2]"),
    ("a.npy", lambda path: np.save(path, VALUES * 1e15), "choose other units"),
    ("a.csv", written("1,2\n,4\n"), "holes"),
    ("a.csv", written("1,2\n3\n"), "holes"),
    ("a.csv", written("x,vp\n1,2\n3,4\n"), "x runs from 1 to 3, but the box from 0 to 1"),
    ("a.csv", written("NaN,NaN\n1,2\n3,4\n"), "line 1, column 1: 'NaN' is no number"),
    ("a.csv", written("0,1,2\n4,4,4\n5,5,5\n"), "like an index"),
    ("a.tsv", written("1,500\t1,600\n1,700\t1,800\n"), "decimals or thousands"),
    ("a.csv", written(""), "no array of numbers"),
    *[(f"a.{kind}", written(ROWS), "is damaged") for kind in ("npy", "npz", "mat")],
    ("a.pkl", lambda path: path.write_bytes(pickle.dumps(Planted())), "no known kind"),
    ("a.npy", lambda path: None, "is no file"),
]


@pytest.mark.parametrize(("name", "write", "message"), BAD_FILES, ids=[each[2] for each in BAD_FILES])
def test_bad_grids_get_one_line(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=r"\Aproblem: medium\.speed[^\n]*\Z") as error:
        make({"file": tmp_path / name})
    assert message in str(error.value)


def test_a_variable_chooses_the_array_and_a_matlab_row_serves_in_1d(tmp_path):
    savemat(tmp_path / "a.mat", {"vp": VALUES[0], "rho": VALUES[1]})
    assert make({"file": tmp_path / "a.mat", "variable": "rho"}, 1) == make(VALUES[1], 1)
    with pytest.raises(InputError, match="holes"):
        make(np.ma.masked_equal(VALUES, 7.5))


@pytest.mark.parametrize("layered", [False, True])
def test_a_shape_on_a_grid_gives_the_wave_of_its_formula(layered):
    formula = "(0.5 - abs(x - 0.5)) * (1 + y)"
    array = np.outer([0, 0.25, 0.5, 0.25, 0], [1, 2, 3])
    tables = {"discretization": {"cells": [7, 5], "steps": 6, "degree": 3}}
    if layered:
        tables["medium"] = {"layer": [{"name": "a", "thickness": 0.7, "speed": 1}, {"name": "b", "speed": 2}]}
    gridded, exact = (make(1, initial={"displacement": shape}, **tables) for shape in (array, {"formula": formula}))
    assert Problem.from_json(gridded.to_json()) == gridded and gridded.method == "very-weak"
    assert rbwave.solve(gridded).norm == pytest.approx(rbwave.solve(exact).norm, rel=1e-8)
    shape = gridded.terms[0].shape
    assert square_integral(shape, shape, (1, 2)) == pytest.approx(26 / 36, rel=1e-13)
    assert square_integral(Box((0, 0), (0.1, 1)), shape, (1, 2)) == pytest.approx(0.0075, rel=1e-13)
