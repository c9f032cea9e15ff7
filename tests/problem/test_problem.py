"""Problems built in Python: their attributes, their JSON, and what they refuse or warn of."""

import copy
import pickle
import warnings

import numpy as np
import pytest

from rbwave.errors import InputError, RbwaveWarning
from rbwave.problem.geometry.shapes import StoredShape
from rbwave.problem.medium.layers import Layer
from rbwave.problem.problem import Problem

pytestmark = pytest.mark.filterwarnings("error")

BLOB = {"shape": "gaussian", "center": [0.5, 1.0], "width": 0.05}
RICKER = {"wavelet": "ricker", "frequency": 5}
DOMAIN = {"size": [1, 2], "duration": 1}


def make(**tables):
    return Problem(**{"domain": DOMAIN, "medium": {"speed": [1, 2]}, "source": [BLOB | RICKER]} | tables)


def source(**keys):
    return {"source": [BLOB | RICKER | keys]}


def signal(**keys):
    return {"source": [BLOB | keys]}


def displacement(**keys):
    return {"initial": {"displacement": keys}}


def layers(*names, thickness=1, speed=(1, 2)):
    return {"medium": {"layer": [{"name": name, "thickness": thickness, "speed": speed} for name in names]}}


def receivers(*names, center=(0.7, 1.2)):
    return {"receiver": [{"name": name, "center": center} for name in names]}


def mesh(**keys):
    return {"discretization": keys}


def test_defaults():
    problem = make(**receivers("<a> $1 井"))
    assert (problem.label, problem.dimension, problem.samples) == ("problem", 2, 501)
    assert (problem.degree, problem.accuracy, problem.splines) == (6, 1e-2, "reflected")
    assert not problem.has_mesh and not problem.layered
    assert problem.walls == (("dirichlet", "dirichlet"),) * 2
    assert problem.layers == (Layer("c", 0, 2, 1, 2),)
    assert (problem.receivers[0].name, problem.receivers[0].width) == ("<a> $1 井", None)
    with pytest.raises(AttributeError):
        problem.duration = 2


def test_numpy_values_give_the_same_problem():
    problem = make(
        domain={"size": np.array([1, 2]), "duration": np.float32(1)},
        medium={"speed": (np.int64(1), np.array(2.0))},
        **mesh(cells=np.array([8, 8]), steps=np.int32(4)),
    )
    assert problem.to_json() == make(**mesh(cells=8, steps=4)).to_json()
    assert type(problem.parameters["c"][0]) is float


def test_layers_fill_the_box_and_knots_move_onto_interfaces():
    tables = [
        {"name": name, "thickness": 0.1, "speed": speed} for name, speed in zip("cba", [[1, 2], 3, [4, 5]], strict=True)
    ]
    problem = Problem(
        domain={"size": 0.3, "duration": 1, "boundary": {"x_max": "Neumann"}},
        medium={"layer": tables},
        initial={"velocity": {"shape": "point", "center": 0.3}},
        discretization={"knots": np.linspace(0, 0.3, 7), "time_knots": [0, 0.2, 1]},
    )
    assert list(problem.parameters.items()) == [("c", (1, 2)), ("a", (4, 5))]
    assert [layer.stop for layer in problem.layers] == [0.1, 0.2, 0.3] == list(problem.knots[0][2::2])
    assert (problem.cells, problem.steps, problem.walls) == ((6,), 2, (("dirichlet", "neumann"),))
    assert Problem.from_json(problem.to_json(), "model") == problem == pickle.loads(pickle.dumps(problem))


def test_with_mesh_changes_only_what_is_given_and_does_not_warn_again():
    with pytest.warns(RbwaveWarning):
        problem = make(**source(delay=0), initial={"velocity": np.hypot}, **mesh(accuracy=1e-3))
    assert problem.with_mesh(degree=3).accuracy == 1e-3
    uniform = problem.with_mesh(8, 4, splines="open")
    graded = uniform.with_mesh(knots=[[0, 0.1, 1], [0, 1, 1.5, 2]])
    assert (graded.cells, graded.steps, graded.splines) == ((2, 3), 4, "open")
    assert graded.with_mesh(8) == uniform != problem
    assert graded.terms == problem.terms and not problem.has_mesh
    with pytest.raises(InputError, match=r"^problem: discretization: has cells but no steps"):
        problem.with_mesh(8)


def test_json_holds_placeholders_for_functions():
    problem = make(initial={"displacement": np.hypot}, **signal(wavelet=np.sin, delay=0.1))
    stored = Problem.from_json(problem.to_json(), "model.h5")
    assert stored.to_json() == problem.to_json()
    assert isinstance(stored.terms[0].shape, StoredShape)
    with pytest.raises(InputError, match=r"model\.h5: initial\.displacement\[1\]: .*Python function"):
        stored.terms[0].shape.values(0.5, 0.5)
    with pytest.raises(InputError, match=r"model\.h5: source\[1\]\.wavelet: .*Python function"):
        stored.terms[1].wavelet.values(0.5)


def test_the_json_of_existing_model_files_keeps_its_meaning():
    text = (
        '{"discretization":{"cells":[8],"degree":2,"splines":"reflected","steps":4},"domain":{"boundary":'
        '{"x_max":"neumann","x_min":"dirichlet"},"duration":1.0,"size":[2.0]},"initial":{"displacement":'
        '[{"amplitude":2.0,"formula":"x"}],"velocity":[]},"medium":{"speed":[0.5,1.5]},"name":"","receiver":'
        '[{"center":[0.0],"name":"a"}],"recording":{"samples":9},"source":[{"amplitude":1.0,"center":[0.5],'
        '"delay":0.25,"shape":"point","wavelet_samples":{"times":[0.0,0.5],"values":[0.0,4.0]}}]}'
    )
    problem = Problem.from_json(text, "model.h5")
    assert problem.to_json() == text
    assert (problem.terms[0].shape.values(0.5), problem.terms[1].wavelet.values(0.5)) == (1, 2)
    named = text.replace('"wavelet_samples":{"times":[0.0,0.5],"values":[0.0,4.0]}', '"wavelet_file":"a.csv"')
    for bad, message in [(text[:-1], "JSON"), ("[]", "table"), (named, "cannot refer to another file")]:
        with pytest.raises(InputError, match=message):
            Problem.from_json(bad, "model.h5")


ERRORS = [
    ({"sources": []}, "unknown key 'sources'; did you mean 'source'"),
    ({"cells": 8}, "discretization.cells"),
    ({"domain": None}, "[domain] is missing"),
    ({"domain": {"size": [1, 2]}}, "domain: the key 'duration' is missing"),
    ({"domain": DOMAIN | {"size": [1] * 4}}, "domain.size: has 4 entries"),
    ({"domain": DOMAIN | {"duration": True}}, "domain.duration: must be a number, not true"),
    ({"domain": DOMAIN | {"duration": "1"}}, "without quotes"),
    ({"domain": DOMAIN | {"duration": 1e-16}}, "1e-15 to 1e15"),
    ({"domain": DOMAIN | {"boundary": "neuman"}}, "did you mean 'neumann'"),
    ({"domain": DOMAIN | {"boundary": {"z_min": "neumann"}}}, "no wall z_min"),
    ({"medium": {"speed": 0}}, "medium.speed: must be positive"),
    ({"medium": {"speed": [-1, 1]}}, "must be positive"),
    ({"medium": {"speed": [1, np.nan]}}, "finite"),
    ({"medium": {"speed": [2, 1]}}, "reversed"),
    ({"medium": {"speed": [2, 2]}}, "give one number"),
    ({"medium": {"speed": [1, 2, 3]}}, "[low, high]"),
    ({"medium": {}}, "has no speed"),
    ({"medium": layers("a", "b")["medium"] | {"speed": 1}}, "both speed and layers"),
    (layers("a", "b", "c"), "sum to 3"),
    (layers("a", "A"), "medium.layer[2].name: 'A' is a duplicate"),
    (layers("a", "b c"), "cannot name a parameter"),
    (layers("a", "é"), "cannot name a parameter"),
    (layers("a", "lambda"), "reserved"),
    (layers("a", "Norm"), "reserved"),
    (layers(*"abcdefghijklmnopq"), "at most 16"),
    ({"source": []}, "no data"),
    (source(amplitude=0), "all zero"),
    (source(amplitude=1e-61), "source[1].amplitude"),
    (source(widht=1), "did you mean 'width'"),
    (source(radius=1), "source[1].radius: does not apply to a gaussian"),
    (source(cycles=3), "does not apply to a ricker"),
    (source(center=[0.5]), "source[1].center: has length 1"),
    (source(center=[500, 1000]), "wholly outside"),
    (source(shape="stored"), "'stored' is unknown"),
    (source(wavelet="stored"), "'stored' is unknown"),
    (source(formula="x"), "both shape and formula"),
    (source(wavelet_formula="t"), "both wavelet and wavelet_formula"),
    (source(delay=120), "wholly after the duration"),
    (source(delay=1.4), "wholly after the duration"),
    (source(delay=-3), "wholly before t = 0"),
    (source(delay=np.nan), "finite"),
    (source(shape="point", width=None, center=[0, 1]), "Dirichlet wall x_min"),
    (source(shape="point", width=None, center=[1.01, 1]), "outside"),
    (signal(), "has no wavelet"),
    (signal(wavelet="burst", frequency=5), "'cycles' is missing"),
    (signal(wavelet_formula="x"), "use only t"),
    (signal(wavelet_formula="1/t"), "not finite at t = 0"),
    (signal(wavelet_formula="0"), "all zero"),
    (signal(wavelet_formula="t", delay=1), "wholly after"),
    (signal(wavelet_samples={"times": [0, 1], "values": [0, 0]}), "all zero"),
    (signal(wavelet_samples={"times": [1, 0], "values": [0, 1]}), "increasing"),
    (signal(wavelet_samples={"times": [0, 1], "values": [0, 1, 0]}), "as many"),
    (displacement(formula="z"), "use only x, y"),
    (displacement(formula="1/(x - 0.5)"), "displacement.formula: the value is not finite at x = 0.5"),
    (displacement(formula="sqrt(y - 1)"), "not finite"),
    (displacement(formula="0") | {"source": None}, "all zero"),
    (displacement(shape=lambda x: x), "f(x, y)"),
    (displacement(shape="point", center=[0.5, 1]), "only as a source"),
    ({"initial": {"velocity": {"shape": "point", "center": [0.5, 1]}}}, "only as a source"),
    (displacement(shape="ball", center=[1.3, 2.3], radius=0.4), "wholly outside"),
    (displacement(shape="box", lower=[1, 0], upper=[2, 1]), "wholly outside"),
    (displacement(shape="box", lower=[0, 1], upper=[1, 0]), "y has 1 and 0"),
    (receivers("far", "FAR "), "receiver[2].name: 'FAR' duplicates the name of receiver[1]"),
    (receivers("T"), "time column"),
    (receivers("c"), "parameter c"),
    (receivers(" "), "empty"),
    (receivers("a\nb"), "printable"),
    (receivers("a", center=[0.5, 2.1]), "receiver[1]: 'a' lies outside"),
    ({"recording": {"samples": 1}}, "recording.samples"),
    (mesh(steps=8), "no cells"),
    (mesh(cells=8, steps=8, accuracy=0.1), "both accuracy and cells"),
    (mesh(cells=[8], steps=8), "has length 1"),
    (mesh(cells=8.5, steps=8), "whole number"),
    (mesh(cells=8, steps=4097), "2 to 4096"),
    (mesh(cells=100_000, steps=100), "about 8e+03 GB"),
    (mesh(degree=9), "2 to 8"),
    (mesh(accuracy=1), "between 0 and 1"),
    (mesh(knots=[0, 0.5, 1], steps=8), "one list per axis"),
    (mesh(cells=8, time_knots=[0, 0.5, 2]), "from 0 to 1"),
    (mesh(cells=8, time_knots=[0, 0.5, 0.5, 1]), "strictly increasing"),
    (mesh(cells=8, steps=2, time_knots=[0, 0.5, 1]), "both steps and time_knots"),
    (mesh(knots=[[0, 0.5, 1], [0, 0.5, 2]], steps=8) | layers("a", "b"), "layer b starts at y = 1"),
    (mesh(cells=3, steps=8) | layers(*"abcd", thickness=0.5), "needs a cell"),
]


@pytest.mark.parametrize(("tables", "message"), ERRORS, ids=[message for _, message in ERRORS])
def test_errors_are_one_line_that_names_the_cause(tables, message):
    with pytest.raises(InputError, match=r"\Aproblem: [^\n]*\Z") as error:
        make(**tables)
    assert message in str(error.value)


WARNINGS = [
    (source(center=[0.5, 2]), "Dirichlet wall y_max"),
    (source(center=[-0.05, 1]), "center is outside"),
    (receivers("a", center=[0, 1]), "'a' lies on the Dirichlet wall x_min"),
    (source(delay=0.1), "cut off at t = 0.*0.3 or more"),
    (signal(wavelet="burst", frequency=5, cycles=3, delay=-0.2), "cut off.*0 or more"),
    (signal(wavelet_formula="exp(-100*t**2)"), "cut off"),
    (signal(wavelet_samples={"times": [-0.1, 0, 0.1], "values": [0, 1, 0]}), "cut off.*0.1 or more"),
    ({"source": [BLOB | RICKER, BLOB | RICKER | {"delay": 9}]}, r"source\[2\].*wholly after"),
    (receivers("a") | {"recording": {"samples": 15}}, "too coarse"),
    (receivers("a") | signal(wavelet_formula="sin(600*pi*t)"), "too coarse.*up to 30"),
    (receivers("a") | source(frequency=5e6), "too coarse"),
    (receivers("a", "b") | {"medium": {"speed": [0.01, 0.1]}}, "too short"),
    (receivers("a", center=[0.5, 1.9]) | source(delay=0.95), "too short"),
]


@pytest.mark.parametrize(("tables", "message"), WARNINGS, ids=[message for _, message in WARNINGS])
def test_likely_mistakes_warn_once(tables, message):
    with pytest.warns(RbwaveWarning, match=f"^problem: .*{message}") as caught:
        problem = make(**tables)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    assert Problem.from_json(problem.to_json(), "model.h5") == problem


def test_many_like_warnings_are_abridged():
    with pytest.warns(RbwaveWarning) as caught:
        make(**receivers(*(f"r{i}" for i in range(300)), center=[0, 1]))
    assert len(caught) == 3
    assert "297 more" in str(caught[-1].message)


@pytest.mark.parametrize(
    "tables",
    [
        {"domain": DOMAIN | {"boundary": "neumann"}} | source(center=[0.5, 2]) | receivers("a", center=[0, 2]),
        source(delay=0.2) | receivers("a") | {"recording": {"samples": 30}},
        signal(wavelet_formula="1") | receivers("a"),
        signal(wavelet_formula="sin(t)/t"),
        displacement(formula="sin(x)/x"),
        displacement(formula="abs(x - 0.51234) < 1e-5") | {"source": None},
        displacement(shape="ball", center=[1.3, 2.3], radius=0.5),
    ],
)
def test_sound_problems_give_no_warning(tables):
    assert make(**tables).terms


@pytest.mark.parametrize(("length", "time"), [(1e-9, 1e-12), (1e6, 1e9)])
@pytest.mark.parametrize(("delay", "samples", "count"), [(0.3, 501, 0), (0.1, 10, 2)])
def test_warnings_do_not_depend_on_units(length, time, delay, samples, count):
    blob = {"shape": "gaussian", "center": length / 2, "width": length / 20, "amplitude": 1e-15}
    with warnings.catch_warnings(record=True, action="always") as caught:
        Problem(
            domain={"size": length, "duration": time},
            medium={"speed": length / time},
            source=blob | {"wavelet": "ricker", "frequency": 5 / time, "delay": delay * time},
            receiver={"name": "a", "center": 0.9 * length},
            recording={"samples": samples},
        )
    assert len(caught) == count


STEPPING = {
    "units": {"length": "mm", "time": "us"},
    "parameters": {"loss": [0, 1]},
    "domain": DOMAIN | {"boundary": {"x_min": "absorbing", "y_max": {"impedance": [1, 2]}}},
    "medium": {
        "wave": "displacement",
        "frequency": 4,
        "layer": [
            {"name": "a", "thickness": 1, "speed": {"values": [[1, 2], [3, 4]], "scale": [1, 2]}, "density": 2},
            {"name": "b", "thickness": [0.5, 1], "speed": 1, "impedance": 3, "damping": "loss"},
        ],
        "region": [
            {"name": "r", "shape": "polygon", "vertices": [[0, 0], [1, 0], [0, 1]], "speed": 1, "density": 1, "q": 9}
        ],
    },
    "source": [{"wall": "x_min"} | RICKER],
    "receiver_line": [{"name": "G", "first": [0.1, 2], "last": [1, 2], "count": 2, "width": 0}],
    "discretization": {"method": "stepping", "cells": 3, "steps": 5},
}


def paths(value, path=()):
    if isinstance(value, dict | list):
        for key in value if isinstance(value, dict) else range(len(value)):
            yield (*path, key)
            yield from paths(value[key], (*path, key))


@pytest.mark.parametrize(
    "junk",
    [None, True, "x\n", -1, 1e-15, 1e15, 10**5000, np.inf, 1j, [], [[]], {}, {1: 2}, np.ones((2, 2)), len],
    ids=lambda junk: type(junk).__name__,
)
@pytest.mark.parametrize("stepping", [False, True])
def test_any_value_anywhere_gives_a_problem_or_one_line(junk, stepping):
    samples = {"formula": "x", "wavelet_samples": {"times": [0, 1], "values": [0, 1]}}
    tables = (
        {"name": "n", "domain": DOMAIN | {"boundary": {"x_min": "neumann"}}, "recording": {"samples": 99}}
        | {"source": [BLOB | RICKER | {"delay": 0.3}, samples]}
        | layers("a", "b")
        | receivers("r")
        | displacement(shape="box", lower=[0, 0], upper=[1, 1], amplitude=2)
        | mesh(cells=[4, 4], time_knots=[0, 0.5, 1], splines="open")
    )
    if stepping:
        tables = STEPPING
    for *parents, last in paths(tables):
        parent = changed = copy.deepcopy(tables)
        for key in parents:
            parent = parent[key]
        parent[last] = junk
        try:
            with warnings.catch_warnings(action="ignore", category=RbwaveWarning):
                text = Problem(**changed).to_json()
        except InputError as error:
            assert "\n" not in str(error)
        else:
            assert Problem.from_json(text, "model.h5").to_json() == text
