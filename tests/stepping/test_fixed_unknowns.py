"""Fixed unknowns that were left in the matrices."""

import numpy as np
import pytest
import scipy.sparse as sp

import rbwave
from examples import ROOT, train_quietly
from matrix_examples import FAR, MASS, NEAR, SIZE, STRAIN, TIP, integrate, norm_of, rod

pytestmark = pytest.mark.filterwarnings("error")

FIXED = 0, 7, 8, SIZE + 3
FREE = np.setdiff1d(np.arange(SIZE + 4), FIXED)
SPREAD = np.eye(SIZE + 4)[:, FREE]
HELD = np.diag(1 - SPREAD.sum(axis=1))
#: Entries in the rows of the fixed unknowns, at free columns.
LINKS = HELD @ np.roll(SPREAD @ SPREAD.T, 2, axis=0)
RICKER = {"wavelet": "ricker", "frequency": 1.5}


def padded(mass=0.0, stiffness=0.0, **changes):
    """Return the rod with four more unknowns, whose rows and columns are ``mass`` and ``stiffness``."""
    mass = SPREAD @ MASS @ SPREAD.T + mass
    tables = {
        "mass": mass,
        "stiffness": [SPREAD @ NEAR @ SPREAD.T, ("young", SPREAD @ FAR @ SPREAD.T + stiffness)],
        "damping": ("2 * loss", mass),
        "source": {"vector": SPREAD @ TIP, **RICKER},
        "receiver": [{"name": "tip", "vector": SPREAD @ TIP}, {"name": "strain", "vector": SPREAD @ STRAIN}],
    }
    return rod(**tables | changes)


PENALTY = {"mass": HELD / 70 + (LINKS + LINKS.T) / 500, "stiffness": 1e36 * HELD - 24 * (LINKS + LINKS.T)}
WAYS = {
    "penalty": PENALTY,
    "penalty without mass": {"stiffness": PENALTY["stiffness"]},
    "identity without mass": {"stiffness": HELD},
    "empty": {},
    "rows without their columns": {"mass": HELD + LINKS.T / 500, "stiffness": HELD - 24 * LINKS.T},
    "listed": {"mass": PENALTY["mass"], "stiffness": 24 * (HELD - LINKS - LINKS.T), "fixed": FIXED},
}


@pytest.mark.parametrize("way", WAYS.values(), ids=WAYS)
def test_the_system_is_that_without_them(way):
    start = np.linspace(0, 1, SIZE)
    problem = padded(**way, initial={"velocity": SPREAD @ start})
    arrays = problem.data.arrays
    assert problem.fixed == FIXED
    for name, expected in rod(initial={"velocity": start}).data.arrays.items():
        assert np.array_equal(arrays[name], expected), name


def test_a_rod_with_a_penalty_trains_and_keeps_its_numbering(tmp_path):
    problem = rbwave.load_problem(ROOT / "tests" / "data" / "cases" / "matrices" / "penalty.toml")
    train_quietly(problem, 1e-3, keep_basis=True).save(tmp_path / "rod.h5")
    model = rbwave.load(tmp_path / "rod.h5")
    strain = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(10, 10))
    mass = np.diag([0.1] * 9 + [0.05])
    times = np.linspace(0, 4, 501)

    def ricker(t):
        return (1 - 2 * (np.pi * (t - 1.5)) ** 2) * np.exp(-((np.pi * (t - 1.5)) ** 2))

    exact = integrate(mass, 0 * mass, 9.3 * strain.T @ strain, times, np.eye(10)[-1], ricker)
    state = model.field(e=0.93).state()
    assert model.converged and model.problem.fixed == (0,) and not state[:, 0].any()
    assert norm_of(state[:, 1:] - exact, times, mass) < 2e-3 * norm_of(exact, times, mass)
    assert model.traces(e=0.93).values[0] == pytest.approx(state[:, 10], abs=1e-9 * abs(state).max())


def test_states_have_zeros_in_their_places():
    steps = {"discretization": {"steps": 10}}
    with_them, without = (rbwave.solve(each, young=1, loss=0) for each in (padded(**PENALTY, **steps), rod(**steps)))
    assert np.array_equal(with_them.field.state(), without.field.state() @ SPREAD.T)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_what_is_found_does_not_depend_on_units(unit):
    stiffness = np.array([[1e20, -1, 0], [-1, 2, -1], [0, -1, 1]]) / unit
    tables = {"mass": unit * np.eye(3), "duration": unit, "initial": {"velocity": [0, 0, unit]}}
    assert rbwave.MatrixProblem(stiffness=stiffness, **tables).fixed == (0,)


@pytest.mark.parametrize(
    ("mass", "stiffness", "damping"),
    [
        ([1, 1, 1], [[1e12, -1e12, 0], [-1e12, 1e12 + 1, -1], [0, -1, 1]], None),
        ([1e-14, 1, 1], [[2, -1, 0], [-1, 1e9 + 1, -1e9], [0, -1e9, 1e9]], None),
        ([1, 1, 1], [[1e14, -1e7, 0], [-1e7, 2, -1], [0, -1, 1]], None),
        ([1, 1, 1], np.diag([1e12, 1, 1]), 1e10 * np.array([[1, -1, 0], [-1, 1, 0], [0, 0, 0]])),
    ],
    ids=["a stiff link", "a light joint", "a unit of its own", "a spring behind a dashpot"],
)
def test_stiff_unknowns_that_move_are_kept(mass, stiffness, damping):
    tables = {"duration": 0.1, "initial": {"velocity": [0, 0, 1]}}
    assert rbwave.MatrixProblem(mass=np.diag(mass), stiffness=stiffness, damping=damping, **tables).fixed == ()


def test_a_penalty_stays_where_its_own_motion_matters():
    first = np.eye(SIZE + 4)[0]
    for tables in (
        {"source": {"vector": 1e36 * first, **RICKER}},
        {"receiver": {"name": "reaction", "vector": 1e36 * first + SPREAD @ TIP}},
    ):
        with pytest.warns(rbwave.RbwaveWarning, match="needs the motion of unknown 0 "):
            assert padded(**PENALTY, **tables).fixed == FIXED[1:]
    assert padded(**PENALTY, source={"vector": np.ones(SIZE + 4), **RICKER}).fixed == FIXED


def test_what_is_left_out_is_said():
    ones = np.ones(SIZE + 4)
    with pytest.warns(
        rbwave.RbwaveWarning, match=r"initial.velocity: .* unknown 0 \(from 0\) and 3 more is taken as zero"
    ):
        padded(**PENALTY, initial={"velocity": ones})
    with pytest.warns(rbwave.RbwaveWarning, match="its load on the fixed unknown 0"):
        padded(stiffness=HELD, source={"vector": ones, **RICKER})
    with pytest.warns(rbwave.RbwaveWarning, match="the bounds are for the system in which it is zero"):
        assert padded(PENALTY["mass"], 1e10 * HELD - 24 * (LINKS + LINKS.T)).fixed == FIXED


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (WAYS["rows without their columns"] | {"source": {"vector": np.ones(SIZE + 4), **RICKER}}, "prescribes the"),
        ({"source": {"vector": HELD[0], **RICKER}}, "act only on fixed unknowns"),
        ({"receiver": {"name": "a", "vector": HELD[0]}}, "receiver.vector: records only fixed unknowns"),
        ({"stiffness": -1e3 * np.diag(SPREAD @ TIP)}, r"its entry \[26, 26\] is"),
        ({"fixed": [28]}, "fixed: must be a whole number from 0 to 27"),
    ],
)
def test_refusals_use_the_numbering_of_the_user(tables, message):
    with pytest.raises(rbwave.InputError, match=message):
        padded(**tables)


def test_one_triangle_is_not_taken_for_a_fixed_row():
    with pytest.raises(rbwave.InputError, match="give both triangles"):
        rbwave.MatrixProblem(mass=np.eye(2), stiffness=[[2, -1], [0, 1]], duration=1, initial={"velocity": [1, 0]})


def test_a_penalty_cannot_be_switched_off_outside_the_range():
    with pytest.raises(rbwave.InputError, match="the coefficient young is 0 here"):
        rbwave.solve(padded(**PENALTY), young=0, loss=0)
