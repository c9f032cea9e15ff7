import tracemalloc
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import rbwave
from examples import layered_model, named, string_model
from rbwave.output.drawing import figure_bytes
from rbwave.output.pictures.trace_plot import trace_figure

SIZES = (1.0, 1.5, 2.0)
TIMES = [0.0, 0.3, 1.0]


def standing(times, *axes):
    """The PDE's solution."""
    wave = np.cos(0.5 * np.pi * np.linalg.norm(1 / np.array(SIZES[: len(axes)])) * np.asarray(times))
    for x, size in zip(axes, SIZES, strict=False):
        wave = np.multiply.outer(wave, np.sin(np.pi * np.asarray(x) / size))
    return wave


@cache
def field(dimension):
    formula = " * ".join(f"sin(pi * {x} / {size})" for x, size in zip("xyz"[:dimension], SIZES, strict=False))
    problem = rbwave.Problem(
        name="$x_1$ <波>",
        domain={"size": SIZES[:dimension], "duration": 1},
        medium={"speed": 0.5},
        initial={"displacement": {"formula": formula}},
        discretization={"cells": [6, 7, 8][:dimension], "steps": 6},
    )
    return rbwave.solve(problem).field


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_points_and_grids_give_the_standing_wave(dimension):
    axes = [np.linspace(0, size, 4 + number) for number, size in enumerate(SIZES[:dimension])]
    points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)
    assert field(dimension).grid(TIMES, *axes) == pytest.approx(standing(TIMES, *axes), abs=5e-4)
    assert field(dimension).at(points, TIMES) == pytest.approx(standing(TIMES, *axes).reshape(3, -1), abs=5e-4)


def test_points_and_grids_agree_across_interfaces():
    wave, x = layered_model().field(soft=0.95, hard=1.4), [0.1, 0.43, 0.44, 0.45, 0.9]
    assert wave.at(x, TIMES) == pytest.approx(wave.grid(TIMES, x), abs=1e-9)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_npz_and_a_paraview_series_hold_the_wave(tmp_path, dimension):
    for name in ("u.npz", "u.pvd", "u.pvd"):
        field(dimension).save(tmp_path / name, times=TIMES, points=[5, 6, 7][:dimension])
    with np.load(tmp_path / "u.npz") as data:
        u, axes = data["u"], [data[name] for name in "xyz"[:dimension]]
        assert u == pytest.approx(standing(data["t"], *axes), abs=5e-4)
    entries = list(ElementTree.parse(tmp_path / "u.pvd").iter("DataSet"))
    assert [float(entry.get("timestep")) for entry in entries] == TIMES
    assert len(list((tmp_path / "u_frames").iterdir())) == 3
    for entry, frame in zip(entries, u, strict=True):
        reader = vtkXMLImageDataReader(file_name=str(tmp_path / entry.get("file")))
        reader.Update()
        assert reader.GetOutput().GetBounds()[1::2][:dimension] == pytest.approx(SIZES[:dimension])
        assert np.array_equal(vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("u")), frame.ravel("F"))


def test_a_legacy_vtk_file_has_an_array_for_each_time(tmp_path):
    field(2).save(tmp_path / "u.vtk", times=TIMES, points=4)
    reader = vtkStructuredPointsReader(file_name=str(tmp_path / "u.vtk"))
    reader.Update()
    values = vtk_to_numpy(reader.GetOutput().GetPointData().GetArray("u_0001"))
    assert values == pytest.approx(standing(0.3, np.linspace(0, 1, 4), np.linspace(0, 1.5, 4)).ravel("F"), abs=5e-4)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.slow
def test_pictures_and_films_show_something(tmp_path, dimension):
    field(dimension).save(tmp_path / "u.png")
    field(dimension).save(tmp_path / "u.gif", times=TIMES)
    with Image.open(tmp_path / "u.png") as picture, Image.open(tmp_path / "u.gif") as film:
        red, _, blue = np.asarray(picture.convert("RGB"), dtype=int).T
        assert np.mean(red > blue + 60) > 0.02
        assert film.n_frames == 3


def test_writing_streams_over_time(tmp_path):
    solution = rbwave.solve(named("ball_3d").with_mesh(32, 128), c=0.2)
    tracemalloc.start()
    solution.field.save(tmp_path / "u.npz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.6 * (tmp_path / "u.npz").stat().st_size


@pytest.mark.parametrize("count", [2, 30, 200])
@pytest.mark.slow
@pytest.mark.slow
def test_trace_plots_keep_names_as_text(count):
    names, times = [rf"$\bad{{{number}_$<" for number in range(count)], np.linspace(0, 1, 50)
    figure = trace_figure(times, names, np.sin(np.outer(np.arange(1, count + 1), times)), np.full(count, 1e-3))
    assert names[0].replace("<", "&lt;") in figure_bytes(figure, "svg").decode().replace("0_$<", "0_$&lt;")


def test_bad_requests(tmp_path):
    for call, message in [
        (lambda: field(1).at([1.1], 0), "outside the domain"),
        (lambda: field(1).at([0.5], np.nan), "outside the domain"),
        (lambda: field(2).grid(0, [0.5]), "the box is 2D"),
        (lambda: field(1).save(tmp_path / "u.jpg"), "change the extension"),
        (lambda: field(1).save(tmp_path / "no" / "u.npz"), "cannot write"),
        (lambda: string_model().field(c=[1, 1.1]), "one number"),
    ]:
        with pytest.raises(rbwave.InputError, match=message):
            call()
