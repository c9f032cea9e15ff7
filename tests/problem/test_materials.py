"""Materials, walls, regions and moving interfaces: what a problem makes of them, and what it refuses."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from rbwave import InputError, Problem, RbwaveWarning, load_problem
from rbwave.problem.geometry.polygons import area_within, contains
from rbwave.problem.medium.anchors import Anchor, anchors

pytestmark = pytest.mark.filterwarnings("error")

PROBLEMS = Path(__file__).parents[2] / "demos/problems"
RICKER = {"wavelet": "ricker", "frequency": 5}
BLOB = {"shape": "gaussian", "center": [0.5, 0.25], "width": 0.02}
SQUARE = [[0.2, 0.2], [0.6, 0.2], [0.6, 0.6], [0.2, 0.6]]


def make(boundary=None, **tables):
    domain = {"size": [1, 2], "duration": 2, "boundary": boundary}
    return Problem(**{"domain": domain, "medium": {"speed": [1, 2]}, "source": [BLOB | RICKER]} | tables)


def medium(**keys):
    return {"medium": {"speed": [1, 2]} | keys}


def layers(*tables, **keys):
    named = [{"name": name, "speed": 1} | table for name, table in zip("abc", tables, strict=False)]
    return {"medium": {"layer": named, **keys}}


def region(shape="ball", **keys):
    outline = {"center": [0.5, 1], "radius": 0.2} if shape == "ball" else {}
    return {"name": "r", "shape": shape, "speed": 3} | outline | keys


def receiver(y, width=0):
    return {"receiver": {"name": "p", "center": [0.5, y], "width": width}}


def line(**keys):
    return {"receiver_line": {"name": "G", "first": [0.1, 0.5], "last": [0.9, 0.5], "count": 3} | keys}


MOVING = layers({"thickness": [0.9, 1.1]}, {})
#: The last wall moves from 1.8 to 2.
STRETCHING = layers({"thickness": 1}, {"thickness": [0.6, 0.8]}, {"thickness": 0.2})


def round_trip(problem):
    again = Problem.from_json(problem.to_json(), "model.h5")
    assert again == problem == pickle.loads(pickle.dumps(problem))
    assert list(again.parameters.items()) == list(problem.parameters.items())
    assert (again.method, again.frequency, again.walls) == (problem.method, problem.frequency, problem.walls)
    return again


def test_the_plate_has_a_last_wall_that_moves():
    plate = round_trip(load_problem(PROBLEMS / "plate_1d.toml"))
    assert (plate.method, plate.units.length, plate.units.time) == ("stepping", "mm", "us")
    assert plate.parameters == {"steel_thickness": (9.5, 10.5)} and plate.last_wall_moves
    assert plate.interfaces({"steel_thickness": 9.75}).tolist() == [0, 20, 29.75, 31.75]
    assert [layer.stop for layer in plate.layers] == [20, 30, 32]
    assert (plate.terms[0].shape.wall, plate.layers[1].material.density) == ("x_min", 7.85)


def test_the_soil_has_a_free_surface_and_a_line_of_receivers():
    soil = round_trip(load_problem(PROBLEMS / "soil_2d.toml"))
    assert soil.parameter_units == {"soil": "m/s", "soil_thickness": "m"}
    assert soil.walls == (("absorbing", "absorbing"), ("neumann", "absorbing"))
    assert soil.interfaces({"soil_thickness": 7.5}).tolist() == [0, 7.5, 30] and not soil.last_wall_moves
    assert [(each.name, each.center) for each in soil.receivers] == [
        (f"G{n + 1}", (24 + 2.5 * n, 0)) for n in range(24)
    ]


def test_parameters_come_in_the_order_of_their_first_use():
    problem = make(
        {"x_max": {"impedance": [1, 3]}, "x_min": {"impedance": "z"}},
        parameters={"z": [1, 2], "loss": [0, 0.5]},
        **layers(
            {"thickness": [0.5, 1], "speed": [1, 2], "density": [1, 2], "damping": "loss"},
            {"impedance": "z", "damping": "loss"},
            region=region(center=[0.5, 1.5], speed=[2, 3], density=1, q=[10, 20]),
        ),
    )
    assert list(round_trip(problem).parameters) == [
        "a",
        "a_density",
        "loss",
        "a_thickness",
        "z",
        "r",
        "r_q",
        "x_max_impedance",
    ]
    assert problem.wall_impedances == {"x_min": "z", "x_max": "x_max_impedance"}
    assert (problem.default_walls, problem.frequency) == (("y_min", "y_max"), 5)
    assert set(round_trip(make({"impedance": [1, 2]})).wall_impedances.values()) == {"boundary_impedance"}


def test_edges_beyond_the_filling_layer_count_from_the_last_wall():
    problem = make(parameters={"h": [0.5, 0.75]}, **layers({"thickness": "h"}, {}, {"thickness": "h"}))
    assert round_trip(problem).interfaces({"h": 0.5}).tolist() == [0, 0.5, 1.5, 2]


def test_a_receiver_rides_on_the_last_wall():
    problem = make("rigid", **STRETCHING, **receiver(2 - 1e-12, width=0.02))
    assert anchors(problem) == [Anchor("source[1]", 0.15, 0.35), Anchor("receiver ('p')", 1.9, 2, True)]


@pytest.mark.parametrize(
    ("tables", "method"),
    [
        ({"units": {"time": "µs", "length": "metres"}}, "very-weak"),
        (line(width=0.1) | medium(wave="pressure"), "very-weak"),
        (layers({"thickness": 1}, {"speed": [1, 2]}), "very-weak"),
        ({"boundary": {"x_min": "rigid", "x_max": "free"}}, "very-weak"),
        ({"parameters": {"c": [1, 2]}} | medium(speed="c"), "very-weak"),
        (layers({"thickness": 1}, {"name": "a_thickness", "thickness": 1, "speed": [1, 2]}), "very-weak"),
        ({"parameters": {"v": [1, 2]}} | medium(speed="v"), "stepping"),
        ({"boundary": "absorbing"}, "stepping"),
        ({"boundary": {"y_max": {"impedance": 2}}}, "stepping"),
        *[(medium(**{word: 2}), "stepping") for word in ("density", "impedance", "damping", "q")],
        (medium(wave="displacement"), "stepping"),
        (medium(region=region()), "stepping"),
        (medium(speed=np.ones((2, 3))), "stepping"),
        (MOVING, "stepping"),
        (receiver(1), "stepping"),
    ],
)
def test_the_very_weak_model_gets_only_what_it_can_do(tables, method):
    assert round_trip(make(**tables)).method == method
    assert round_trip(make(**tables, discretization={"method": "stepping"})).with_mesh(4, 4).method == "stepping"
    if method == "stepping":
        with pytest.raises(InputError, match=r'method: "very-weak" cannot do .*(medium|domain|receiver)\.'):
            make(**tables, discretization={"method": "very-weak"})


def test_new_spellings_of_an_old_problem_give_its_json():
    old = make({"x_min": "neumann"}, receiver=[{"name": f"G{n}", "center": [n / 4, 1]} for n in (1, 2, 3)])
    new = make({"x_min": "rigid"}, **line(first=[0.25, 1], last=[0.75, 1]), discretization={"method": "very-weak"})
    assert new.to_json() == old.to_json()


def test_a_chosen_mesh_is_kept_until_another_is_given():
    problem = make("absorbing", discretization={"accuracy": 1e-3})
    chosen = round_trip(problem.with_chosen_mesh({"breaks": [(0, 0.5, 1)]}, (2, 9), 5000, 5))
    assert (chosen.has_mesh, chosen.cells, chosen.steps, chosen.degree, chosen.accuracy) == (
        True,
        (2, 9),
        5000,
        5,
        1e-3,
    )
    assert chosen.chosen_mesh == {"breaks": [[0, 0.5, 1]]} and not chosen.degree_given and not problem.has_mesh
    assert chosen.with_mesh() == problem != chosen
    longer = round_trip(chosen.with_mesh(steps=6000))
    assert (longer.chosen_mesh, longer.cells, longer.degree, longer.degree_given) == (None, (2, 9), 5, True)


def test_q_is_exact_at_the_peak_of_the_wavelets_spectrum():
    ricker = BLOB | {"wavelet_formula": "(1 - 2*(7*pi*(t - 0.3))**2) * exp(-(7*pi*(t - 0.3))**2)"}
    assert round_trip(make(**medium(q=20), source=ricker)).frequency == pytest.approx(7, rel=5e-3)
    assert make(**medium(q=20, frequency=3)).frequency == 3
    function = make(**medium(q=20), source=BLOB | {"wavelet": lambda t: np.sin(20 * np.pi * t)})
    assert Problem.from_json(function.to_json()).frequency == pytest.approx(10, rel=5e-3)


def test_polygons_agree_with_matplotlib_and_with_their_clipped_area():
    from matplotlib.path import Path as Outline

    random = np.random.default_rng(0)
    x, y = np.ix_((np.arange(200) + 0.5) / 200, (np.arange(200) + 0.5) / 100)
    for _ in range(10):
        angles, radii = 2 * np.pi * (np.arange(9) + random.random(9)) / 9, random.uniform(0.1, 1.5, 9)
        vertices = np.transpose([0.3 + radii * np.cos(angles), 1.5 + radii * np.sin(angles)])
        shape = make(**medium(region=region("polygon", vertices=[*vertices, vertices[0]]))).regions[0].shape
        expected = Outline(vertices).contains_points(np.stack(np.broadcast_arrays(x, y), -1).reshape(-1, 2))
        assert np.array_equal(shape.values(x, y).ravel(), expected)
        assert area_within(shape.vertices, (1, 2)) == pytest.approx(2 * contains(shape.vertices, x, y).mean(), abs=2e-3)


def test_a_region_that_is_covered_gives_a_warning():
    small, large = region(), region(name="large", radius=0.3)
    with pytest.warns(RbwaveWarning, match=r"region\[1\]: later regions cover 'r'"):
        make(**medium(region=[small, large]))
    assert len(make(**medium(region=[large, small])).regions) == 2


def test_a_fast_region_may_carry_the_wave_in_time():
    slow = medium(speed=0.1) | receiver(1.5)
    with pytest.warns(RbwaveWarning, match="too short"):
        make("absorbing", **slow, source={"wall": "y_min"} | RICKER)
    assert make(**slow | medium(speed=0.1, region=region())).regions


def polygon(vertices):
    return medium(region=region("polygon", vertices=vertices))


ERRORS = [
    ({"units": {"time": "m"}}, "units.time: 'm' is no unit of time"),
    ({"parameters": {"v": [1, 2]}}, "parameters.v: is not used"),
    ({"parameters": {"v": 1}}, "must be a range"),
    ({"parameters": {"norm": [1, 2]}}, "reserved"),
    ({"parameters": {"C": [1, 2]}}, "medium.speed: its range would be the parameter 'c', which exists"),
    ({"parameters": {"v": [0, 1]}} | medium(speed="v"), "parameters.v (as medium.speed): must be positive"),
    ({"parameters": {"fast": [1, 2]}} | medium(speed="fats"), "did you mean 'fast'"),
    (medium(speed="1500"), "without quotes"),
    (medium(damping=-1), "medium.damping: must be zero or positive"),
    (medium(damping=[-1, 1]), "must be zero or positive"),
    (medium(density=1, impedance=2), "both density and impedance"),
    (medium(damping=1, q=2), "both damping and q"),
    (medium(q=0), "medium.q: must be positive"),
    (medium(q=9) | {"source": None, "initial": {"velocity": BLOB}}, "add medium.frequency"),
    (medium(wave="shear"), "medium.wave"),
    (layers({"thickness": 1, "density": 2}, {}), "layer[2]: has no density or impedance, but medium.layer[1] has"),
    (medium(density=2, region=region()), "medium.region: has no density"),
    (layers({"thickness": 1}, {}, density=2), "both density and layers"),
    (layers({}, {}), "only one layer may leave it out"),
    (layers({"thickness": [1, 2]}, {}), "layer[2]: has no room"),
    (layers({"thickness": [0.5, 1.5]}, {"thickness": 1}), "largest thicknesses sum to 2.5"),
    (layers({"thickness": [1e-9, 1]}, {}), "thickness: is below"),
    (layers({"thickness": [0.9, 1]}, {"name": "a_thickness", "speed": [1, 2]}), "exists already"),
    (layers({"thickness": [0.9, 1.1]}, {"speed": np.ones((2, 2))}), "over the grid of medium.layer[2]"),
    (STRETCHING | receiver(1.9), "at y = 1.9 is outside the box when the thicknesses put the last wall at 1.8"),
    ({"boundary": "impedance"}, "{ impedance = 50.0 }"),
    ({"boundary": {"x_min": {"impedance": 0}}}, "domain.boundary.x_min.impedance: must be positive"),
    ({"source": {"wall": "x_min"} | RICKER}, "source.wall: a plane wave cannot enter through the closed wall x_min"),
    ({"source": {"wall": "z_min"} | RICKER}, "no wall z_min"),
    ({"source": {"wall": "x_min", "width": 1} | RICKER}, "does not apply to a plane wave"),
    ({"source": BLOB | RICKER | {"wall": "x_min"}}, "both shape and wall"),
    (receiver(1, -1), "receiver.width: must be zero or positive"),
    (line(count=1), "receiver_line.count"),
    (line(last=[0.1, 0.5]), "same place"),
    (line(last=[1.5, 0.5]), "receiver_line: 'G3' lies outside"),
    (line(last=0.5), "receiver_line.last: has length 1"),
    (line() | {"receiver": {"name": "g2", "center": [0.5, 1]}}, "'G2' duplicates"),
    (medium(region=region(center=[1.2, 2.2], radius=0.25)), "outside the box"),
    (medium(region=region(name="C")), "duplicate"),
    (medium(region=region("cone")), "medium.region.shape"),
    (medium(region=region(radius=1e-8)), "too thin"),
    (medium(region=region("box", lower=[0, 1], upper=[1, 1 + 1e-7])), "too thin"),
    (medium(region=region(speed=np.ones((2, 2)))), "only the speed and density of the medium or a layer"),
    (polygon([[0, 0], [1, 1], [1, 1 + 1e-8]]), "too thin"),
    (polygon([[0.5, 3], [3, 0.5], [3, 3]]), "outside the box"),
    (polygon([SQUARE[n] for n in (0, 2, 1, 3)]), "crosses itself, where the edges from vertices 1 and 3"),
    (polygon([*SQUARE, [0.6, 0.4]]), "crosses itself"),
    (polygon(SQUARE[:2]), "at least 3"),
    (polygon(SQUARE) | {"domain": {"size": 1, "duration": 1}}, "needs a 2D box"),
    (MOVING | {"discretization": {"splines": "open"}}, "discretization.splines: does not apply"),
    (MOVING | {"discretization": {"cells": 4, "time_knots": [0, 1, 2]}}, "time_knots: does not apply"),
    ({"chosen_mesh": {}}, "unknown key"),
]


@pytest.mark.parametrize(("tables", "message"), ERRORS, ids=[message for _, message in ERRORS])
def test_errors_are_one_line_that_names_the_cause(tables, message):
    with pytest.raises(InputError, match=r"\Aproblem: [^\n]*\Z") as error:
        make(**tables)
    assert message in str(error.value)


SWEEPS = [
    (MOVING | {"source": BLOB | RICKER | {"center": [0.5, 0.85]}}, "layer[1].thickness: the interface before b sweeps"),
    (MOVING | {"initial": {"velocity": {"formula": "x"}}}, "counts as everywhere"),
    (MOVING | receiver(0.9), "over receiver ('p') at y = 0.9;"),
    (MOVING | receiver(0.7, 0.05), "over receiver"),
    (layers({"thickness": [0.9, 1.1]}, {}, region=region()), "over medium.region"),
    (layers({"thickness": [1.8, 2]}) | receiver(1.7, 0.05), "the last wall sweeps from y = 1.8 to 2"),
    (layers({"thickness": 1.8}, {"thickness": [0.1, 0.2]}) | receiver(2, 0.03), "comes within 0.1 of the last wall"),
    (layers({"thickness": [1.8, 2]}) | receiver(2, 0.3), "on the last wall sweeps from y = 0.3 to 2, over source[1]"),
]


@pytest.mark.parametrize(("tables", "message"), SWEEPS, ids=[message for _, message in SWEEPS])
def test_what_no_mesh_can_follow_loads_but_is_not_affine(tables, message):
    problem = make("rigid", **tables)
    with pytest.raises(InputError, match=r"\Aproblem: [^\n]*`rbwave fit`\Z") as error:
        problem.check_affine()
    assert message in str(error.value) and problem.non_affine_parameters
    problem.placed(problem.box.named(problem.box.middle)).check_affine()
