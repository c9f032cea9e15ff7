"""Names of parameters that stand for places, sizes and timings, against problems with the numbers written in."""

import pickle

import numpy as np
import pytest

import rbwave
from rbwave import InputError, Problem

RANGES = {"x": (0.9, 1.1), "r": (0.1, 0.2), "s": (0.1, 0.3), "f": (3, 4), "w": (0, 0.1), "end": (1.5, 1.9)}
POINT = {"x": 1.07, "r": 0.11, "s": 0.28, "f": 3.1, "w": 0.03, "end": 1.6}
NAMES = {name: name for name in RANGES}


def survey(given, **changes):
    """Return the tables, with the names or the numbers that are ``given``."""
    ball = {"name": "body", "shape": "ball", "center": [given["x"], 0.5], "radius": given["r"], "speed": [1.1, 1.3]}
    return {
        "units": {"length": "m", "time": "s"},
        "parameters": {name: RANGES[name] for name, value in given.items() if value == name},
        "domain": {"size": [2, 1], "duration": 2, "boundary": "rigid"},
        "medium": {"speed": 1, "region": [ball]},
        "source": [{"shape": "point", "center": [given["s"], 0.5], "wavelet": "ricker", "frequency": given["f"]}],
        "receiver": [{"name": "one", "center": [1.9, 0.5], "width": given["w"]}],
        "receiver_line": [{"name": "L", "first": [0.5, 0.9], "last": [given["end"], 0.9], "count": 3}],
        "discretization": {"cells": [3, 2], "steps": 3, "degree": 3},
    } | changes


def plate(thickness, receiver=1.5, last=None):
    return Problem(
        domain={"size": 1.6 if last is None else np.max(thickness) + last, "duration": 3, "boundary": "rigid"},
        medium={
            "layer": [{"name": "a", "thickness": thickness, "speed": 1}, {"name": "b", "thickness": last, "speed": 2}]
        },
        source={"shape": "point", "center": 0.5, "wavelet": "ricker", "frequency": 2},
        receiver={"name": "r", "center": receiver, "width": 0},
        discretization={"cells": 4, "steps": 4},
    )


def test_a_placed_problem_is_the_one_with_the_numbers_written_in():
    problem, written = Problem(**survey(NAMES)), Problem(**survey(POINT))
    assert problem.non_affine_parameters == ("x", "r", "s", "f", "w", "end") and problem.method == "stepping"
    assert problem.acquisition_parameters == ("s", "f", "w", "end")
    assert problem.parameter_units == {"body": "m/s", "f": "1/s"} | dict.fromkeys(("x", "r", "s", "w", "end"), "m")
    for copy in (problem, Problem.from_json(problem.to_json()), pickle.loads(pickle.dumps(problem))):
        assert copy == problem and copy.parameters == problem.parameters
        assert copy.placed(POINT) == written and copy.placed(POINT).parameters == {"body": (1.1, 1.3)}
    assert problem.regions[0].shape.center == (1.0, 0.5) and problem.terms[0].wavelet.frequency == 3.5


def test_solve_places_the_problem_and_shows_all_parameters():
    problem = Problem(**survey(NAMES))
    solution, written = rbwave.solve(problem, body=1.2, **POINT), rbwave.solve(Problem(**survey(POINT)), body=1.2)
    assert solution.parameters == {"body": 1.2} | POINT and "x = 1.07" in repr(solution.field)
    np.testing.assert_array_equal(solution.traces.values, written.traces.values)
    with pytest.raises(InputError, match="'L3' lies outside the box"):
        rbwave.solve(problem, body=1.2, **POINT | {"end": 2.1})


def test_a_name_may_stand_for_a_place_and_a_material_at_once():
    def tables(h):
        return {
            "domain": {"size": 2, "duration": 3, "boundary": {"x_max": {"impedance": h}}},
            "medium": {"layer": [{"name": "a", "thickness": h, "speed": h}, {"name": "b", "speed": 2}]},
            "source": {"shape": "point", "center": h, "wavelet": "burst", "frequency": 2, "cycles": 2, "delay": h},
        }

    problem = Problem(**tables("h"), parameters={"h": (0.5, 1)})
    assert Problem.from_json(problem.to_json()).placed({"h": 0.6}) == Problem(**tables(0.6))


def test_an_interface_may_sweep_over_a_source_unless_a_model_is_trained():
    assert plate([0.7, 1.2]).non_affine_parameters == ()
    assert plate([0.3, 1.2]).placed({"a_thickness": 0.4}) == plate(0.4)
    assert plate([0.3, 1.0], 1.5, last=0.5).placed({"a_thickness": 0.25}) == plate(0.25, 0.75, last=0.5)
    with pytest.raises(InputError, match=r"layer\[1\].thickness: the interface before b sweeps.*`rbwave fit`"):
        rbwave.train(plate([0.3, 1.2]))
    with pytest.raises(
        InputError, match=r"'r' at x = 1.2 is outside the box when the thicknesses put the last wall at 0.8"
    ):
        plate([0.3, 1.0], 1.2, last=0.5)


@pytest.mark.parametrize("function", ["train", "discretize"])
def test_training_names_the_fit(function):
    with pytest.raises(InputError, match=r"region\[1\].center: a trained model cannot vary 'x'.*`rbwave fit`"):
        getattr(rbwave, function)(Problem(**survey(NAMES)))


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ({"x": (0.9, 1.75)}, r"region\[1\]: within its range, 'body' covers the receiver 'one'.*range of x or r"),
        ({"x": (0.45, 1.1)}, r"covers source\[1\]"),
        ({"x": (-0.5, 1.1)}, "the ball lies outside the box.*at x = -0.5, r = 0.1; narrow the range"),
        ({"s": (-0.1, 0.3)}, r"source\[1\]: its center leaves the box \[0, 2\] along x, at s = -0.1"),
        ({"end": (1.5, 2.1)}, r"receiver_line\[1\]: the receiver 'L3' leaves the box"),
        ({"r": (0, 0.1)}, r"parameters.r \(as medium.region\[1\].radius\): must be positive"),
        ({"idle": (0, 1)}, "parameters.idle: is not used"),
    ],
)
def test_the_whole_range_is_checked(ranges, message):
    with pytest.raises(InputError, match=message):
        Problem(**survey(NAMES, parameters=RANGES | ranges))


@pytest.mark.parametrize(
    "outline",
    [
        {"shape": "ball", "center": ["x", "y"], "radius": 0.05},
        {"shape": "box", "lower": ["x", 0.45], "upper": [1.95, "y"]},
        {"shape": "polygon", "vertices": [[1.0, 0.1], [1.2, 0.1], ["x", "y"]]},
    ],
)
def test_a_region_that_covers_a_receiver_inside_its_range_is_refused(outline):
    def problem(place):
        return Problem(
            **survey(
                POINT,
                parameters={"x": (1.2, 1.8), "y": (0.46, 0.9)},
                medium={"speed": 1, "region": {"name": "body", "speed": 2} | outline},
                receiver={"name": "one", "center": place},
                receiver_line=[],
            )
        )

    assert Problem.from_json(problem([0.5, 0.9]).to_json()) == problem([0.5, 0.9])
    with pytest.raises(InputError, match="covers the receiver 'one'"):
        problem([1.4, 0.55])


def test_a_wavelet_that_is_cut_off_at_an_end_of_its_range_gets_a_warning():
    source = {"shape": "point", "center": [0.2, 0.5], "wavelet": "ricker", "frequency": 3, "delay": "start"}
    with pytest.warns(rbwave.RbwaveWarning, match="source at start = 0.1: the wavelet is cut off"):
        Problem(**survey(POINT, source=source, parameters={"start": (0.1, 1.0)}))
