"""Grids with coordinates, with their axes in another order, and in raw files."""

import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import savemat

from examples import ROOT
from rbwave import InputError, Problem, RbwaveWarning
from rbwave.problem.grids import grid_input
from rbwave.problem.tables import number_tables

pytestmark = pytest.mark.filterwarnings("error")

CASES = ROOT / "tests" / "data" / "cases" / "grids"
#: Speeds every 10 along x and y, in a box of 50 × 30.
SPEEDS = 1500 + np.random.default_rng(0).uniform(0, 500, (6, 4)).round(1)
BOX = 50, 30


def grid(speed, size=BOX, **tables):
    problem = Problem(
        domain={"size": size, "duration": 1}, medium={"speed": speed}, initial={"velocity": {"formula": "x"}}, **tables
    )
    assert Problem.from_json(problem.to_json()) == problem
    return problem.layers[0].material.speed_grid


@pytest.fixture
def csv(tmp_path):
    def write(rows, header="", end="", **options):
        lines = [",".join(map(str, row)) + end for row in rows]
        (tmp_path / "a.csv").write_text("\n".join([header] * bool(header) + lines) + "\n")
        return {"file": tmp_path / "a.csv", **options}

    return write


def points(array):
    """Return rows of coordinates, 10 apart, and a value, in random order."""
    rows = [[*(10 * np.array(index)), array[index]] for index in np.ndindex(array.shape)]
    return np.random.default_rng(0).permutation(rows)


def test_coordinates_are_never_read_as_speeds():
    with pytest.warns(RbwaveWarning, match="10 is taken as the wall [xy] = 0"):
        assert grid({"file": CASES / "grid_xyz.csv"}, (30, 20)).array.tolist() == [[1500, 1600, 1700]] * 4
    with pytest.raises(InputError, match=r"x runs from 10 to 40, but the box from 0 to 1; .* coordinates = false"):
        grid({"file": CASES / "grid_xyz.csv"}, (1, 1))
    assert grid({"file": CASES / "grid_xyz.csv", "coordinates": False}, (1, 1)).array.shape == (12, 3)


@pytest.mark.parametrize("size", [(20,), (7, 20), (7, 9, 20)])
def test_a_depth_profile_serves_any_box(size):
    array = grid({"file": CASES / "profile_depth_speed.csv"}, size).array
    assert array.ndim == len(size) and (array == [1500, 1600, 1800]).all()


def test_points_in_any_order_of_rows_and_columns(csv):
    rows = points(SPEEDS)
    assert np.array_equal(grid(rows).array, SPEEDS)
    assert np.array_equal(grid(csv(rows)).array, SPEEDS)
    assert np.array_equal(grid(csv(rows, "x,y,z")).array, SPEEDS)
    assert np.array_equal(grid(csv(rows[:, [1, 0, 2]], axes="zx")).array, SPEEDS)
    assert np.array_equal(grid(csv(rows[:, ::-1], "vp,Depth (m),X")).array, SPEEDS)
    solid = np.random.default_rng(1).uniform(1, 2, (2, 3, 4))
    assert np.array_equal(grid(csv(points(solid)), (10, 20, 30)).array, solid)
    for broken in (rows[1:], np.vstack([rows[1:], rows[-1]])):
        with pytest.raises(InputError, match="not the 6 × 4 points"):
            grid(csv(broken, "x,z,vp"))
    for broken in (rows[1:], np.vstack([rows, rows[-1]])):
        with pytest.raises(InputError, match="not the 6 × 4 points"):
            grid(csv(broken))
    with pytest.raises(InputError, match="give each point of a full grid once"):
        grid(np.random.default_rng(0).permuted(np.linspace([1, 1, 1500], [51, 31, 1600], 20), axis=0))


def test_points_without_their_values_are_refused(csv):
    for header in ("", "x,z,vp"):
        with pytest.raises(InputError, match="add a column of values"):
            grid(csv(points(SPEEDS)[:, :2] + 10, header, end=","))


def test_a_column_of_remarks_is_left_out(csv):
    assert np.array_equal(grid(csv(points(SPEEDS), "x,z,vp,remark", end=",checked")).array, SPEEDS)


def test_a_log_with_uneven_depths_and_several_columns(csv):
    rows = [[0, 1.5, 1], [7, 1.6, 2], [7.5, 3, 3], [30, 4, 4]]
    depths = np.linspace(0, 30, 997)
    speed = grid(csv(rows, "depth,vp,rho", variable="VP"))
    assert speed.values(13.0, depths) == pytest.approx(np.interp(depths, *np.transpose(rows)[:2]), rel=1e-13)
    with pytest.raises(InputError, match='variable = "NAME"'):
        grid(csv(rows, "depth,vp,rho"))
    with pytest.warns(RbwaveWarning, match="in km/s, and are not converted"):
        grid(csv(rows, "depth,vp,rho\n[m],[km/s],[g/cc]", variable="vp"), units={"length": "m", "time": "s"})
    grid(csv(rows, "depth (km),vp (km/s),rho", variable="vp"), units={"length": "km", "time": "s"})


def test_two_columns_that_may_be_a_profile_are_asked_about(csv):
    rows = [[5, 1500], [20, 1600], [35, 1800]]
    with pytest.raises(InputError, match="add coordinates = true"):
        grid(csv(rows))
    assert grid(csv(rows, coordinates=False)).array.tolist() == rows
    gradient = [[1500, 2000], [1600, 2100], [1700, 2200]]
    assert grid(csv(gradient)).array.tolist() == gradient


def test_a_margin_of_coordinates_is_refused(csv):
    with pytest.raises(InputError, match="the first column runs 20, 30, …, like coordinates"):
        grid(csv(np.c_[10 + 10 * np.arange(6), SPEEDS]))
    with pytest.raises(InputError, match="the first row runs 15, 25, …, like coordinates"):
        grid(np.vstack([5 + 10 * np.arange(4), SPEEDS]))


def test_an_array_with_depth_first():
    with pytest.raises(InputError, match='add axes = "yx" beside it if they are, or axes = "xy"'):
        grid(SPEEDS.T)
    with pytest.warns(RbwaveWarning, match='axes = "yx"'):
        grid(SPEEDS.T, (52, 30))
    for axes in ("yx", "zx", ["depth", "x"]):
        assert np.array_equal(grid({"values": SPEEDS.T, "axes": axes}).array, SPEEDS)
    assert np.array_equal(grid({"values": SPEEDS.T, "axes": "xy"}).array, SPEEDS.T)
    solid = np.random.default_rng(1).uniform(1, 2, (4, 5, 7))
    with pytest.raises(InputError, match='add axes = "zxy"'):
        grid(solid.transpose(2, 0, 1), (3, 4, 6))
    assert np.array_equal(grid({"values": solid.transpose(2, 0, 1), "axes": "zxy"}, (3, 4, 6)).array, solid)
    with pytest.raises(InputError, match="axes: must name each axis once"):
        grid({"values": SPEEDS, "axes": "xx"})


def test_empty_columns_and_rows_are_not_dropped_in_silence(csv):
    with pytest.warns(RbwaveWarning, match=re.escape("is empty; fill it in, or add shape = [6, 4]")):
        assert np.array_equal(grid(csv(SPEEDS, end=",")).array, SPEEDS)
    with pytest.raises(InputError, match=r"the last column .* is empty"):
        grid(csv(SPEEDS, end=","), (50, 40))
    assert np.array_equal(grid(csv(SPEEDS, end=",", shape=[6, 4])).array, SPEEDS)
    with pytest.warns(RbwaveWarning, match="the last row"):
        grid(csv([*SPEEDS, [""] * 4]))
    with pytest.raises(InputError, match="line 3 has only empty cells"):
        grid(csv([*SPEEDS[:2], [""] * 4, *SPEEDS[2:]]))


@pytest.mark.parametrize("name", ["grid_4x3_float32.bin", "grid_with_object.mat"])
def test_raw_numbers_and_matlab_objects(name):
    shape = {"shape": [4, 3]} if name.endswith("bin") else {}
    array = grid({"file": CASES / name, **shape}, (1, 1)).array
    assert array.size == 12 and (array == 1500).all()


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", ">f8", "<i2", "<i4"])
def test_raw_files_of_each_type(tmp_path, dtype):
    path = tmp_path / "vp.dat"
    SPEEDS.round().T.astype(dtype).tofile(path)
    options = {"file": path, "shape": [4, 6], "axes": "zx"}
    with pytest.raises(InputError, match="add shape = "):
        grid({"file": path})
    if "i" in dtype:
        with pytest.raises(InputError, match="dtype = "):
            grid(options)
        options["dtype"] = dtype
    assert np.array_equal(grid(options).array, SPEEDS.round())


def test_formats_are_known_by_their_content(tmp_path):
    path = tmp_path / "model.v2"
    for save in (np.save, np.savez, np.savetxt, lambda stream, array: savemat(stream, {"vp": sp.csc_array(array)})):
        with path.open("wb") as stream:
            save(stream, SPEEDS)
        assert np.array_equal(grid({"file": path}).array, SPEEDS)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("row", ["1.5,2.5", "1,5;2,5", "1,5 2,5", "15, 25", '"1,5","2,5"', "1e3\t2e3"])
def test_too_many_values_are_refused_before_any_is_parsed(tmp_path, monkeypatch, row, encoding):
    (path := tmp_path / "a.csv").write_text(f"{row}\r\n" * 50, encoding)
    monkeypatch.setattr(grid_input, "MAX_VALUES", 100)
    assert grid({"file": path}).array.shape == (50, 2)
    monkeypatch.setattr(grid_input, "MAX_VALUES", 99)
    monkeypatch.setattr(number_tables, "read_text", None)
    with pytest.raises(InputError, match="has more than 99 values"):
        grid({"file": path})
