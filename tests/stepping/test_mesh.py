"""The choice of a mesh, its stored form, and its estimated error."""

import json

import numpy as np
import pytest

import rbwave
from exact.laplace import relative_errors, ricker
from exact.problems import exact_traces, open_box
from examples import named
from rbwave.truth.stepping.space.assembly import assemble
from rbwave.truth.stepping.space.estimation import mesh_choice as choice


def line(**tables):
    defaults = {
        "domain": {"size": 4.0, "duration": 8.0, "boundary": "absorbing"},
        "medium": {"speed": [1.0, 1.2]},
        "source": [{"wall": "x_min", "wavelet": "ricker", "frequency": 1.0}],
        "receiver": [{"name": "r", "center": 3.3}],
    }
    return rbwave.Problem(**defaults | tables)


def ground(length=1.0, time=1.0, weight=1.0, **tables):
    speed = length / time
    layers = [
        {"name": "a", "thickness": [0.9 * length, 1.1 * length], "speed": speed, "density": weight, "q": 20},
        {"name": "b", "speed": [1.5 * speed, 2 * speed], "density": 2 * weight},
    ]
    shot = {"shape": "gaussian", "center": [0.5 * length, 0.3 * length], "width": 0.1 * length, "amplitude": time**-2}
    defaults = {
        "domain": {"size": [1.5 * length, 1.5 * length], "duration": 3 * time, "boundary": "absorbing"},
        "medium": {"layer": layers},
        "source": [shot | {"wavelet": "ricker", "frequency": 1 / time}],
        "receiver": [{"name": "r", "center": [1.3 * length, 0.0]}],
    }
    return rbwave.Problem(**defaults | tables)


def same(first, second):
    forms = [(getattr(first, name), getattr(second, name)) for name in ("mass", "damping", "stiffness")]
    return all(list(a) == list(b) and not any((a[key] != b[key]).nnz for key in a) for a, b in forms) and all(
        np.array_equal(a.vector, b.vector) for a, b in zip(first.forces, second.forces, strict=True)
    )


def test_a_stored_mesh_gives_the_same_system_without_choosing(monkeypatch):
    source = {
        "shape": lambda x, y: np.exp(-50 * ((x - 0.6) ** 2 + (y - 0.7) ** 2)),
        "wavelet": "ricker",
        "frequency": 1,
    }
    first = assemble(ground(source=[source], medium={"speed": [1.0, 1.2]}))
    monkeypatch.delattr("rbwave.truth.stepping.space.assembly.MeshPlan")
    monkeypatch.delattr(choice, "MeshPlan")
    second = assemble(rbwave.Problem.from_json(first.problem.to_json()), first.stored)
    assert same(first.system, second.system)
    assert first.pde_error().relative < 1e-2
    assert second.pde_error() is None


@pytest.mark.parametrize(
    "damage",
    [
        lambda table: table.pop("order"),
        lambda table: table.update(order=99),
        lambda table: table.update(taper=[2.0, 1.0]),
        lambda table: table.update(taper="no"),
        lambda table: table.update(runs=[[1, 0, 10**6]]),
        lambda table: table.update(runs=[]),
        lambda table: table["breaks"][1].remove(1.0),
        lambda table: table["breaks"][1].reverse(),
        lambda table: table["breaks"][0].__setitem__(0, 0.1),
        lambda table: table["modes"][0].__setitem__(0, -1),
        lambda table: table["modes"].reverse(),
    ],
)
def test_a_damaged_mesh_is_refused(damage):
    tables = json.loads(assemble(ground(discretization={"cells": 4, "steps": 4})).problem.to_json())
    damage(tables["chosen_mesh"]["table"])
    with pytest.raises(rbwave.InputError, match="chosen_mesh: the stored mesh is damaged"):
        assemble(rbwave.Problem.from_json(json.dumps(tables)))


@pytest.mark.slow
def test_units_change_nothing():
    plain, other = (
        rbwave.solve(ground(length, time, weight), a_thickness=length, b=1.7 * length / time)
        for length, time, weight in [(1.0, 1.0, 1.0), (3e-7, 7e-11, 1e9)]
    )
    assert other.problem.cells == plain.problem.cells
    assert relative_errors(other.traces.values, plain.traces.values) < 1e-7


def test_a_given_mesh_is_kept_and_converges():
    errors = []
    for cells in (24, 48):
        problem = line(discretization={"cells": cells, "steps": 60, "degree": 3})
        solution = rbwave.solve(problem, c=1.0)
        assert (solution.problem.cells, solution.problem.steps, solution.problem.degree) == ((cells,), 60, 3)
        errors += [*relative_errors(solution.traces.values, exact_traces(problem, {"c": 1.0}))]
        assert 1 < solution.trace_discretization_error["r"] / errors[-1] < 1.5
    assert errors[0] > 15 * errors[1]
    assert assemble(line(discretization={"degree": 3})).problem.degree == 3
    with pytest.raises(rbwave.InputError, match=r"discretization.cells: .* need 3 cells along y"):
        assemble(ground(discretization={"cells": 2, "steps": 4}))


@pytest.mark.filterwarnings("ignore:.*recording.samples")
@pytest.mark.slow
def test_noise_does_not_drive_the_mesh():
    times = np.linspace(0, 8, 2000)
    unknowns = []
    for level in (0.0, 0.03):
        values = ricker(1.0)(times) + level * np.random.default_rng(0).standard_normal(len(times))
        system = assemble(
            line(source=[{"wall": "x_min", "wavelet_samples": {"times": times, "values": values}}])
        ).system
        unknowns.append(system.size * system.steps * system.order)
    assert unknowns[1] < 2 * unknowns[0]


def test_data_too_fine_for_both_meshes_count():
    ripple = {"displacement": {"formula": "exp(-4 * (x - 2)**2) * (1 + sin(3000 * x))"}}
    problem = line(source=[], initial=ripple, discretization={"cells": 20, "steps": 30})
    assert assemble(problem).pde_error().relative > 0.5


def test_a_jump_gets_a_warning_and_a_fair_estimate(monkeypatch):
    monkeypatch.setitem(choice.BUDGETS, 1, 3e4)
    problem = line(source=[], initial={"displacement": {"shape": "box", "lower": 1.0, "upper": 1.7}})
    with pytest.warns(rbwave.RbwaveWarning, match="accuracy: 0.01 was not reached"):
        solution = rbwave.solve(problem, c=1.0)
    error = relative_errors(solution.traces.values, 0.5 * (np.abs(solution.traces.times - 1.95) < 0.35))
    assert 0.8 < solution.trace_discretization_error["r"] / error[0] < 3


def test_a_mesh_that_misses_is_refined(monkeypatch):
    monkeypatch.setattr(
        "rbwave.truth.stepping.space.meshing.cell_sizes._allowed", lambda levels, tolerance: 30 * tolerance / levels
    )
    problem = line()
    assert relative_errors(rbwave.solve(problem, c=1.0).traces.values, exact_traces(problem, {"c": 1.0})) < 1e-2


def test_a_weak_trace_is_judged_by_its_own_norm():
    layers = [{"name": "a", "thickness": 1.0, "speed": 1.0}, {"name": "b", "speed": 1.0, "q": 2.0}]
    problem = line(medium={"layer": layers}, receiver=[{"name": "near", "center": 0.5}, {"name": "far", "center": 4}])
    exact = exact_traces(problem, {})
    assert np.abs(exact[1]).max() < 0.05 * np.abs(exact[0]).max()
    assert relative_errors(rbwave.solve(problem).traces.values, exact).max() < 1e-2


def test_a_box_too_thin_for_round_off_is_refused():
    sheet = {"size": [2.0, 1e-7], "duration": 4.0, "boundary": "neumann"}
    source = {"formula": "exp(-50 * (x - 1)**2)", "wavelet": "ricker", "frequency": 1.0}
    with pytest.raises(rbwave.InputError, match="along y, the box is so much thinner than a wavelength"):
        assemble(line(domain=sheet, source=[source], receiver=[]))


def test_steel_against_air_is_graded():
    layers = [
        {"name": "steel", "thickness": 10, "speed": 5.9, "density": 7850},
        {"name": "air", "speed": 0.34, "density": 1.2},
    ]
    domain = {"size": 11.0, "duration": 8.0, "boundary": "absorbing"}
    problem = line(domain=domain, medium={"layer": layers}, receiver=[{"name": "r", "center": 10.9}])
    assembly = assemble(problem)
    assert np.diff(assembly.mesh.lines[0].breaks)[0] > 10 * np.diff(assembly.mesh.lines[0].breaks)[-1]
    assert relative_errors(rbwave.solve(assembly.problem).traces.values, exact_traces(problem, {})) < 1e-2


@pytest.mark.parametrize(
    ("mesh", "fix"), [({}, "lower the frequency"), ({"cells": 9000, "steps": 9000}, "lower discretization.cells")]
)
@pytest.mark.filterwarnings("ignore:.*recording.samples")
def test_a_mesh_that_cannot_fit_is_refused_at_once(mesh, fix):
    with pytest.raises(rbwave.InputError, match=f"discretization: a mesh of about .* GB; {fix}"):
        assemble(open_box([3e3] * 3, 5e3, [1.0] * 3, [[9.0] * 3], discretization=mesh))


def test_points_without_a_meaning_are_refused():
    with pytest.raises(rbwave.InputError, match="soil_thickness=3 moves an interface onto"):
        rbwave.solve(named("soil_2d"), soil=400, soil_thickness=3)
    with pytest.raises(rbwave.InputError, match="c_damping=-1 is no damping"):
        rbwave.solve(line(medium={"speed": 1.0, "damping": [0.0, 1.0]}), c_damping=-1)
