import numpy as np
import pytest

import rbwave
from examples import layers, named, string
from rbwave.cli.main import run

BUMP = {"displacement": {"shape": "gaussian", "center": [0.4, 0.7], "width": 0.15}}
PLANE = {"domain": {"size": [1, 1.5], "duration": 0.8, "boundary": {"x_min": "neumann"}}, "initial": BUMP}
SPACES = {
    "line": lambda: string(medium={"speed": 1.1}),
    "plane": lambda: rbwave.Problem(**PLANE, medium={"speed": 1}, discretization={"cells": 7, "steps": 8, "degree": 2}),
    "open knots": lambda: rbwave.Problem(
        **PLANE,
        medium={"speed": 1},
        discretization={
            "knots": [[0, 0.2, 0.3, 0.6, 1], [0, 0.5, 0.7, 1.1, 1.5]],
            "time_knots": [0, 0.1, 0.3, 0.4, 0.8],
            "splines": "open",
            "degree": 3,
        },
    ),
    "layers": lambda: rbwave.Problem(
        **PLANE, medium=layers(("a", 0.6, 1), ("b", 0.9, 1.5)), discretization={"cells": 6, "steps": 6, "degree": 3}
    ),
}
SOLVERS = [
    ("sparse", {}),
    ("galerkin", {}),
    *((name, {"application": how}) for name in ("pcg-sylvester", "pcg-kmk") for how in ("exact", "low-rank")),
]


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize(("name", "options"), SOLVERS, ids=str)
def test_each_solver_finds_the_direct_solution_and_bounds_its_error(space, name, options):
    fom = rbwave.discretize(SPACES[space]())
    solver = rbwave.solver(name, tolerance=1e-6, **options)
    vector, info = solver.solve(fom.operator, fom.rhs.as_range_array(), return_info=True)
    norm = rbwave.residual_norm(fom, fom.solution_space.zeros())[0]
    assert len(info["residuals"]) == info["iterations"] and info["residuals"][-1] <= 1e-6
    assert rbwave.residual_norm(fom, vector)[0] / norm <= max(1.001 * info["residuals"][-1], 1e-12)


@pytest.mark.parametrize("name", ["pcg-sylvester", "pcg-kmk", "galerkin", "sparse"])
def test_units_change_nothing(name):
    plain, scaled = (rbwave.solve(string(*u), solver=name, c=u[0] / u[1]) for u in ((1, 1, 1), (0.02, 5e-6, 1e-15)))
    assert scaled.norm == pytest.approx(1e-15 * np.sqrt(1e-7) * plain.norm, rel=1e-7, abs=0)
    assert abs(scaled.iterations - plain.iterations) <= 0.15 * plain.iterations + 1


def test_the_papers_rank_and_stopping_rule():
    problem = named("cone_3d").with_mesh(8, 8)
    loose = rbwave.solve(problem, solver=rbwave.solver("pcg-sylvester", rank=4, stopping="backward"), c=0.2)
    assert loose.residuals[-1] <= 1e-5 and loose.norm == pytest.approx(0.0387911, rel=1e-3)


def test_the_papers_rule_warns_where_it_stops_too_early():
    with pytest.warns(rbwave.RbwaveWarning, match="does not control the L2 error"):
        early = rbwave.solve(
            named("cone_3d").with_mesh(32, 32), solver=rbwave.solver("galerkin", stopping="backward"), c=0.2
        )
    assert early.norm < 0.9 * 0.0406763


def test_a_solver_that_does_not_converge_says_so(tmp_path, capsys):
    with pytest.raises(rbwave.ConvergenceError, match="did not converge"):
        rbwave.solve(string(), solver=rbwave.solver("galerkin", max_iterations=2), c=1)
    arguments = ["solve", str(named("pulse_1d").label), "c=1", "--solver", "pcg-sylvester", "--max-iterations", "3"]
    assert run([*arguments, "--field", str(tmp_path / "u.npz")]) == 1
    assert not capsys.readouterr().out and not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:galerkin met")
@pytest.mark.parametrize("solver", [("galerkin", {"stopping": "backward", "tolerance": 1e-3}), ("crank-nicolson", {})])
def test_the_enclosure_holds_whatever_makes_the_snapshots(solver):
    fom = rbwave.discretize(string(), rbwave.solver(solver[0], **solver[1]))
    reductor = rbwave.Reductor(fom)
    for speed in (0.8, 1.0, 1.2):
        reductor.extend_basis(fom.solve(speed))
    rom = reductor.reduce()
    for speed in (0.8, 0.93):
        error = rbwave.residual_norm(fom, reductor.reconstruct(rom.solve(speed)), speed)[0]
        assert error <= rom.estimate_error(speed)[0] <= 1.01 * error


def test_crank_nicolson_is_of_second_order():
    t, x, errors = np.linspace(0, 1, 33), np.linspace(0, 1, 17), []
    for steps in (16, 32):
        wave = rbwave.solve(named("smooth_1d").with_mesh(32, steps, degree=5), solver="crank-nicolson", c=1).field
        errors.append(np.abs(wave.grid(t[::2], x) - np.outer(t[::2] ** 2, np.sin(2 * np.pi * x))).max())
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


@pytest.mark.parametrize("space", SPACES)
def test_only_the_optimal_trial_space_has_the_inf_sup_constant_one(space):
    fom = rbwave.discretize(SPACES[space]())
    assert rbwave.inf_sup_constant(fom) == pytest.approx(1, abs=1e-8)
    assert 0 <= rbwave.inf_sup_constant(fom, trial="spline") < 0.7


def test_the_inf_sup_constant_refuses_large_problems():
    with pytest.raises(rbwave.InputError, match="up to 5,000 unknowns"):
        rbwave.inf_sup_constant(rbwave.discretize(named("ricker_2d")), 2000)
