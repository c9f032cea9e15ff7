"""Pictures and files of a wave that offers only the contract, in media with regions, grids and moving walls."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from PIL import Image
from vtkmodules.vtkIOLegacy import vtkStructuredPointsReader
from vtkmodules.vtkIOXML import vtkXMLImageDataReader

import rbwave
from rbwave.output.pictures.trace_plot import trace_figure
from rbwave.output.sketches.planes import outline
from rbwave.output.sketches.sketch import sketch_figure
from rbwave.output.views.box_field import Field
from rbwave.output.wave_sampling import uniform_cell_count

PROBLEMS = Path(__file__).parents[2] / "demos/problems"
NOTE = "The mesh's error is ≥ 93%: $refine$ <it>"


@dataclass
class Ripples:
    problem: rbwave.Problem
    parameters: dict

    @property
    def time_breaks(self):
        return np.linspace(0, self.problem.duration, 9)

    @property
    def breaks(self):
        size = (*self.problem.size[:-1], self.problem.interfaces(self.parameters)[-1])
        return [np.linspace(0, length, 9) for length in size]

    def frames(self, times, grid):
        assert all(x.min() >= 0 and x.max() <= breaks[-1] for x, breaks in zip(grid, self.breaks, strict=True))
        phase = sum(np.ix_(*grid)) / self.problem.size[0]
        return (np.sin(20 * (phase - time / self.problem.duration)) for time in times)


def demo(name, **parameters):
    return Ripples(rbwave.load_problem(PROBLEMS / f"{name}.toml"), parameters)


def plate():
    problem = rbwave.Problem(
        units={"length": "mm", "time": "us"},
        domain={"size": 30, "duration": 40, "boundary": {"x_min": "absorbing", "x_max": {"impedance": 1.5}}},
        medium={
            "layer": [
                {"name": "water", "thickness": 20, "speed": np.array([1.4, 1.5, 1.6, 9])},
                {"name": "steel", "thickness": [8, 10], "speed": 5.9},
            ]
        },
        source={"wall": "x_min", "wavelet": "ricker", "frequency": 1},
        receiver={"name": "back", "center": 30, "width": 0},
    )
    return Ripples(problem, {"steel_thickness": 8.5})


def texts(figure):
    figure.draw_without_rendering()
    return [text.get_text() for text in figure.findobj(Text) if text.get_visible()]


def lines(axes):
    return [line.get_xydata().tolist() for line in axes.lines]


def test_a_field_ends_at_the_last_wall_where_that_is(tmp_path):
    field = Field(plate(), NOTE)
    with pytest.raises(rbwave.InputError, match=r"from 0 to 28\.5"):
        field.grid(0, 29)
    field.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as data:
        assert (data["x"][-1], data["interfaces"].tolist()) == (28.5, [0, 20, 28.5])
        assert (data["length_unit"], data["time_unit"], data["note"]) == ("mm", "us", NOTE)
        assert dict(zip(data["parameter_names"], data["parameter_values"], strict=True)) == {"steel_thickness": 8.5}
        assert np.array_equal(data["speeds"], [np.nan, 5.9], equal_nan=True)
    figure = field.figure([20])
    assert {"x (mm)", "t (µs)", "t = 20 µs", "speed (mm/µs)", "plane wave", NOTE} <= set(texts(figure))
    assert "steel_thickness = 8.5 mm" in figure.get_suptitle()
    for axes in (axes for axes in figure.axes if axes.images):
        assert axes.get_xlim() == (0, 28.5) and [[28.5, 0]] in lines(axes)
    assert figure.axes[0].images[0].get_clim() == (1.4, 1.6)


def test_vtk_files_name_the_units(tmp_path):
    for name in ("u.pvd", "u.vtk"):
        Field(plate(), NOTE).save(tmp_path / name, times=[1])
    frame = vtkXMLImageDataReader(file_name=str(next((tmp_path / "u_frames").iterdir())))
    frame.Update()
    fields = frame.GetOutput().GetFieldData()
    assert [fields.GetAbstractArray(name).GetValue(0) for name in ("length_unit", "note")] == ["mm", NOTE]
    legacy = vtkStructuredPointsReader(file_name=str(tmp_path / "u.vtk"))
    legacy.Update()
    assert "time_unit: us" in legacy.GetHeader() and legacy.GetOutput().GetBounds()[1] == pytest.approx(28.5)


def test_snapshots_show_the_interface_at_its_place_and_the_regions():
    soil = Field(demo("soil_2d", soil=400, soil_thickness=7.25)).figure([0.1])
    assert [[0, 7.25], [1, 7.25]] in lines(next(axes for axes in soil.axes if axes.images))
    lens = Field(demo("lens_2d", sediment=2000, lens=1700)).figure([0.1])
    circle = max(lines(next(axes for axes in lens.axes if axes.images)), key=len)
    assert np.linalg.norm(np.subtract(circle, [600, 300]), axis=1) == pytest.approx(120)
    assert {"lens: c = 1700 m/s, ρ = 2200", "absorbing wall", "Neumann wall (rigid)", "H1", "H33"} <= set(texts(lens))


def test_a_film_carries_the_note(tmp_path):
    Field(demo("lens_2d", sediment=2000, lens=1700), NOTE).save(tmp_path / "u.gif", times=[0.1, 0.2])
    with Image.open(tmp_path / "u.gif") as film:
        film.seek(1)
        red, green, _ = np.asarray(film.convert("RGB"), dtype=int)[-20:].T
        assert np.sum(red > green + 100) > 200


def test_a_slice_cuts_the_regions_that_it_meets():
    shapes = [
        {"name": "ball", "shape": "ball", "center": [0.5, 0.5, 0.5], "radius": 0.25},
        {"name": "box", "shape": "box", "lower": [0.1, 0.2, 0.8], "upper": [0.3, 0.4, 0.9]},
    ]
    problem = rbwave.Problem(
        domain={"size": [1, 1, 1], "duration": 1},
        medium={"speed": np.ones((2, 2, 2)), "region": [shape | {"speed": [1, 2]} for shape in shapes]},
        initial={"velocity": {"formula": "x"}},
    )
    (ball, box), through = problem.regions, np.array([0.2, 0.3, 0.65])
    assert np.linalg.norm(outline(ball, (0, 1), through) - 0.5, axis=1) == pytest.approx(0.2)
    assert not len(outline(ball, (1, 2), through)) and not len(outline(box, (0, 1), through))
    assert outline(box, (0, 2), through)[[0, 2]].tolist() == [[0.1, 0.8], [0.3, 0.9]]
    assert {"c = grid", "ball = 1 to 2"} <= set(texts(sketch_figure(problem)))


def test_a_gather_shows_weak_traces_but_not_noise():
    times, sizes = np.linspace(0, 1, 41), np.append(np.geomspace(1e-9, 3e-11, 23), 1e-20)
    values = np.outer(sizes, np.sin(2 * np.pi * times))
    figure = trace_figure(times, [f"G{n}" for n in range(24)], values, time_unit="ms", note=NOTE)
    swings = [np.ptp(line.get_xdata()) for line in figure.axes[1].lines]
    assert swings == pytest.approx([1.8] * 23 + [0], abs=1e-6)
    assert {"t (ms)", "G23", NOTE} <= set(texts(figure))


def test_data_files_follow_the_fine_part_of_a_graded_mesh():
    assert uniform_cell_count(np.linspace(0, 0.3, 8)) == 7
    assert uniform_cell_count(np.append(np.arange(10), np.arange(10, 61, 5))) == 60


def test_a_data_file_resolves_a_pulse_in_a_layer_that_has_shrunk(tmp_path):
    problem = rbwave.Problem(
        domain={"size": 2, "duration": 1.5, "boundary": "absorbing"},
        medium={"layer": {"name": "rod", "thickness": [1, 2], "speed": 2}},
        source={"wall": "x_min", "wavelet": "ricker", "frequency": 3},
    )
    rbwave.solve(problem, rod_thickness=1.2).field.save(tmp_path / "u.npz")
    with np.load(tmp_path / "u.npz") as data:
        t, x, u = data["t"], data["x"], data["u"]
    pulse = problem.terms[0].wavelet.values
    assert x[-1] == 1.2 and u == pytest.approx(pulse(t[:, None] - x / 2), abs=0.02)
    assert (u[1:] + u[:-1]) / 2 == pytest.approx(pulse((t[1:] + t[:-1])[:, None] / 2 - x / 2), abs=0.1)
