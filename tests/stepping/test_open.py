"""Absorbing walls in 2D and 3D: the box is a window on a medium that goes on."""

import numpy as np
import pytest

import rbwave
from exact.laplace import relative_errors, ricker
from exact.problems import exact_traces, open_box
from examples import PROBLEMS, named
from rbwave.truth.stepping.space.assembly import assemble
from rbwave.truth.truth_choice import truth_of

RICKER = {"wavelet": "ricker", "frequency": 1.0}


def traces(problem, **values):
    return rbwave.solve(problem, **values).traces.values


@pytest.mark.parametrize("accuracy", [1e-2, pytest.param(1e-4, marks=pytest.mark.slow)])
def test_a_point_in_a_tight_box(accuracy):
    receivers = [[0.0, 0.0], [0.5, 0.2], [1.0, 0.6], [0.2, 0.5]]
    problem = open_box([1.0, 0.6], 4.5, [0.2, 0.2], receivers, discretization={"accuracy": accuracy})
    solution = rbwave.solve(problem)
    errors = relative_errors(solution.traces.values, exact_traces(problem, {}))
    assert errors.max() < accuracy
    assert errors.max() < 1.3 * max(solution.trace_discretization_error.values())


@pytest.mark.slow
@pytest.mark.parametrize("shape", [{"width": 0.1}, {}])
def test_free_space_in_3d(shape):
    problem = open_box([1.5, 1.2, 1.2], 4.0, [0.6] * 3, [[1.5, 0.6, 0.6], [0.0, 0.0, 0.0], [0.6, 0.6, 1.2]], **shape)
    assert relative_errors(traces(problem), exact_traces(problem, {})).max() < problem.accuracy


@pytest.mark.slow
def test_a_receiver_close_to_a_point_gets_graded_elements():
    problem = open_box([1.0, 0.6], 3.0, [0.2, 0.2], [[0.2002, 0.2], [1.0, 0.5]])
    assembly = assemble(problem)
    assert assembly.mesh.lines[0].modes is None
    assert relative_errors(traces(assembly.problem), exact_traces(problem, {})).max() < problem.accuracy


@pytest.mark.slow
def test_the_padding_serves_the_fastest_point_and_one_beyond_the_range():
    problem = open_box([1.0, 1.0], 4.0, [0.3, 0.5], [[1.0, 0.9]], medium={"speed": [1.0, 1.6]})
    with_mesh = assemble(problem).problem
    assert relative_errors(traces(with_mesh, c=1.6), exact_traces(problem, {"c": 1.6})) < 1e-2
    assert relative_errors(traces(problem, c=3.0), exact_traces(problem, {"c": 3.0})) < 1e-2
    with pytest.raises(rbwave.InputError, match="x_min of this mesh would echo"):
        traces(with_mesh, c=3.0)


@pytest.mark.slow
def test_moving_the_walls_of_the_soil_changes_nothing(tmp_path):
    text = (PROBLEMS / "soil_2d.toml").read_text().replace("[100.0, 30.0]", "[300.0, 130.0]")
    for x in ("20.0", "24.0", "81.5"):
        text = text.replace(f"[{x},", f"[{float(x) + 100},")
    (tmp_path / "wide.toml").write_text(text)
    wide, values = rbwave.load_problem(tmp_path / "wide.toml"), {"soil": 440.0, "soil_thickness": 7.0}
    assert relative_errors(traces(named("soil_2d"), **values), traces(wide, **values)).max() < 1e-2


def test_the_norm_is_that_of_the_box():
    problem = open_box([1.5, 1.2], 3.0, [0.7, 0.6], [], width=0.12)
    solution, (nodes, weights) = rbwave.solve(problem), np.polynomial.legendre.leggauss(40)
    wave = truth_of(solution.problem).solve(np.zeros(0)).wave
    frames = np.array(list(wave.frames(1.5 * (nodes + 1), [0.75 * (nodes + 1), 0.6 * (nodes + 1)])))
    assert solution.norm == pytest.approx(np.sqrt(frames**2 @ weights @ weights @ weights * 1.5 * 0.45), rel=2e-3)


@pytest.mark.parametrize(
    ("wall", "way"), [("x_min", 0.4), pytest.param("x_max", 0.8, marks=pytest.mark.slow), ("y_max", 0.3)]
)
def test_a_plane_wave_enters_on_time(wall, way):
    """A region that is no different makes this a mesh of elements, with padding on all sides."""
    same = {"name": "same", "shape": "box", "lower": [0.5, 0.2], "upper": [0.8, 0.6], "speed": 1.0}
    problem = rbwave.Problem(
        domain={"size": [1.2, 1.0], "duration": 3.5, "boundary": "absorbing"},
        medium={"speed": 1.0, "region": [same]},
        source=[{"wall": wall} | RICKER],
        receiver=[{"name": "r", "center": [0.4, 0.7]}],
    )
    assert relative_errors(traces(problem), ricker(1.0)(np.linspace(0, 3.5, problem.samples) - way)) < 1e-2


@pytest.mark.slow
def test_an_impedance_wall_is_the_same_on_every_axis():
    def turned(order, wall):
        walls = dict.fromkeys(["x_min", "x_max", "y_min", "y_max"], "absorbing")
        return rbwave.Problem(
            domain={"size": [1.0, 1.4][::order], "duration": 4.0, "boundary": walls | {wall: {"impedance": [2, 4]}}},
            medium={"speed": 1.0, "density": 1.3, "damping": 0.1},
            source=[{"shape": "gaussian", "center": [0.5, 0.6][::order], "width": 0.1} | RICKER],
            receiver=[{"name": "r", "center": [1.0, 1.3][::order]}],
        )

    across, below = traces(turned(1, "x_max"), x_max_impedance=3.7), traces(turned(-1, "y_max"), y_max_impedance=3.7)
    assert relative_errors(across, below) < 1e-2


def test_what_cannot_be_right_is_refused():
    along = rbwave.Problem(
        domain={"size": [1.0, 1.0], "duration": 3.0, "boundary": {"x_min": "absorbing"}},
        medium={"speed": 1.0},
        source=[{"wall": "x_min"} | RICKER],
    )
    with pytest.raises(rbwave.InputError, match=r"source\[1\].wall: a plane wave cannot run along y_min"):
        assemble(along)
    with pytest.raises(rbwave.InputError, match=r"'R0' lies on the point source\[1\], where the wave is infinite"):
        assemble(open_box([1.0, 1.0], 3.0, [0.5, 0.5], [[0.5, 0.5]]))
