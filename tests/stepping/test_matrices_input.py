"""What a `MatrixProblem` takes, and what it refuses."""

import gzip
import re

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.io import mmwrite

import rbwave
from matrix_examples import FAR, MASS, NEAR, SIZE, STRAIN, TIP, rod, rod_matrices
from rbwave.problem.matrices.definiteness import is_definite
from rbwave.problem.matrices.matrix_market import read_market
from rbwave.problem.parameters.box import ParameterBox
from rbwave.problem.parameters.coefficients import Coefficients
from rbwave.problem.parameters.intervals import bounds, enclosure


def changed(matrix, row, column, value):
    result = matrix.toarray().astype(type(value))
    result[row, column] = value
    return result


def with_stiffness(coefficient, matrix=FAR):
    return {"stiffness": [("young", NEAR), (coefficient, matrix)]}


#: Its diagonal is positive and so are all 2 × 2 minors. One eigenvalue is slightly negative.
HIDDEN = (NEAR + FAR) - 1.001 * np.linalg.eigvalsh((NEAR + FAR).toarray())[0] * sp.eye_array(SIZE)
REFUSALS = [
    (with_stiffness(1, changed(FAR, 20, 21, -24.001)), "stiffness[2]: is not symmetric: its entry [20, 21] is -24.001"),
    (with_stiffness(1, sp.triu(FAR)), "give both triangles"),
    (with_stiffness("young", HIDDEN), "stiffness[2] (the term of young): is not positive semidefinite: it has a neg"),
    ({"damping": ("loss", -MASS)}, "damping (the term of loss): is not positive semidefinite: its entry"),
    (with_stiffness(1, changed(FAR, 3, 3, np.nan)), "stiffness[2]: is not finite: its entry [3, 3] is nan"),
    (with_stiffness(1, changed(FAR, 3, 3, 1j)), "stiffness[2]: is complex"),
    (with_stiffness(1, np.eye(3)), "stiffness[2]: has the size 3 × 3, but mass has 24 × 24"),
    (with_stiffness(1, np.ones((3, 4))), "give a square matrix"),
    (with_stiffness(1, 1e200 * FAR), "stiffness[2]: its largest entry is"),
    (with_stiffness(1, object()), "stiffness[2]: holds object"),
    ({"stiffness": [NEAR, (FAR, "young")]}, "stiffness[2]: has its coefficient last"),
    ({"stiffness": None}, "there is no stiffness"),
    ({"mass": np.diag(1 - TIP)}, "mass: is singular: unknown 23 (from 0) has none"),
    ({"mass": np.eye(SIZE) - 1 / SIZE}, "mass: is singular: some motion has none"),
    ({"mass": [np.diag(TIP), ("loss", MASS)]}, "mass[2] (the term of loss): its coefficient loss reaches 0"),
    ({"mass": ("(young - 0.9137)**2", MASS)}, "reaches 0 in the range"),
    (with_stiffness(-1), "stiffness[2]: the coefficient '-1.0' is negative"),
    (with_stiffness("young - 1"), "stiffness[2]: the coefficient 'young - 1' is negative (-0.2) at young = 0.8"),
    (with_stiffness("1 - 2 * exp(-1e16 * (young - 0.9137)**2)"), "at young = 0.9137"),
    (with_stiffness("1 / loss"), "is not finite (inf) at loss = 0"),
    (with_stiffness("1 / (young**2 - 1.1)**2"), "young = 1.04881"),
    (with_stiffness("sqrt(young - 1)"), "is not finite (nan)"),
    (with_stiffness("poisson"), "uses 'poisson', which is no parameter"),
    (with_stiffness("__import__('os')"), "is not plain arithmetic"),
    (with_stiffness("young^2"), "write powers with **"),
    (with_stiffness(1, 1e16 * FAR), "stiffness[2]: is semidefinite only up to a round-off"),
    ({"damping": None}, "parameters.loss: is not used"),
    ({"source": None}, "the initial data and the sources are all zero"),
    ({"source": {"vector": TIP[1:], "wavelet": "ricker", "frequency": 1}}, "source.vector: has 23 entries"),
    ({"source": {"vector": TIP, "wavelet": "ricker", "frequency": 1, "delay": 9}}, "wholly after the duration"),
    ({"receiver": [{"name": "young", "vector": TIP}]}, "receiver[1].name: 'young' duplicates"),
    ({"receiver": [{"name": "a", "vector": 0 * TIP}]}, "receiver[1].vector: is all zero"),
    ({"initial": {"velocity": np.full(SIZE, np.inf)}}, "initial.velocity: is not finite: its entry [0] is inf"),
    ({"discretization": {"steps": 3, "accuracy": 0.1}}, "has both accuracy and steps"),
    ({"stifness": FAR}, "did you mean 'stiffness'"),
]


@pytest.mark.parametrize(("changes", "message"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusals_name_the_term(changes, message):
    with pytest.raises(rbwave.InputError, match=re.escape(message)) as error:
        rod(**changes)
    assert str(error.value).startswith("problem: ") and "\n" not in str(error.value)


def test_round_off_and_penalties_are_accepted():
    noise = 1 + 1e-15 * np.random.default_rng(0).normal(size=(SIZE, SIZE))
    difference, penalty = (NEAR + FAR).toarray() * noise - NEAR, changed(NEAR, 0, 0, 1e30)
    matrix = rod(stiffness=[penalty, ("young", difference)]).data.matrices["stiffness"]["young"]
    assert (matrix != matrix.T).nnz == 0 and abs(matrix - FAR[1:, 1:]).max() < 1e-12
    with pytest.raises(rbwave.InputError, match="not symmetric"):
        rod(stiffness=[penalty, ("young", changed(FAR, 20, 21, -24.001))])


def test_the_bound_pays_for_the_round_off_of_a_stiff_singular_term():
    soft, stiff = (rod(stiffness=("young", scale * FAR)).data.fixed_mass.fraction for scale in (1, 1e8))
    assert stiff == pytest.approx(soft / 2, rel=0.01)


def test_terms_may_be_written_in_many_ways():
    plain = rod()
    for stiffness in (
        ((1, NEAR.toarray()), [" young", sp.csc_matrix(FAR)]),
        [(0.5, NEAR), ("1 / 2", NEAR.todok()), {"coefficient": "(young)", "matrix": FAR.toarray().tolist()}],
    ):
        assert rod(stiffness=stiffness) == plain
    one = rbwave.MatrixProblem(mass=[[1]], stiffness=[[4]], duration=1, initial={"displacement": [1]})
    assert rbwave.solve(one).field.state(1.0) == pytest.approx(np.cos(2))


def test_the_inertia_is_that_of_the_eigenvalues():
    random = np.random.default_rng(0)
    for _ in range(40):
        size = random.integers(2, 20)
        root, scales = random.normal(size=(size, size - 1)), 10 ** random.uniform(-10, 10, size)
        matrix = sp.csr_array(scales[:, None] * (root @ root.T) * scales)
        assert is_definite(matrix, 1e-13 * matrix.diagonal()) and not is_definite(matrix, 0 * scales)


def test_the_lumped_mass_of_a_large_mesh_is_close():
    mass, stiffness, _ = rod_matrices(1000)
    problem = rbwave.MatrixProblem(mass=mass, stiffness=stiffness, duration=1, initial={"velocity": np.ones(1000)})
    assert 0.4 < problem.data.fixed_mass.fraction < 0.5


def test_intervals_hold_all_values():
    random, certain = np.random.default_rng(0), 0
    forms = "({} + {})", "({} - {})", "({} * {})", "({} / {})", "({})**{}", "min({}, {})", "max({}, {})"
    forms += "exp({})", "log({})", "sin(5 * {})", "cos({})", "abs({})", "sqrt({})", "({})**2", "({})**3", "({})**-2"

    def formula(depth):
        if not depth:
            return random.choice(["a", "b", "a", "b", "0", "2", "-0.5"])
        return random.choice(forms).format(formula(depth - 1), formula(random.integers(depth)))

    for _ in range(400):
        compiled = Coefficients([formula(random.integers(1, 4))], "ab")
        boxes = np.sort(random.choice([-2, -1, -0.3, 0, 0.4, 1, 3], (2, 12, 2)), axis=0)
        shares = random.choice(np.linspace(0, 1, 21), (60, 12, 2))
        values = compiled.values(np.clip(boxes[0] + shares * (boxes[1] - boxes[0]), *boxes))[..., 0]
        with np.errstate(all="ignore"):
            low, high = enclosure(compiled, boxes)
        assert (((low <= values) & (values <= high)) | np.isnan(low)).all(), compiled.formulas
        certain += np.isfinite(low).sum()
    assert certain > 2000


@pytest.mark.parametrize(
    "text", ["a * (1 - a)", "abs(a - 0.3) * b", "(a - b / 3) * (a - b / 3)", "1 + sin(9 * a)", "sqrt(a)"]
)
def test_coefficients_may_touch_zero(text):
    assert bounds(text, ParameterBox({"a": (0.0, 1.0), "b": (1.0, 2.0)}))[0] == 0


def test_a_problem_file(tmp_path):
    for name, array in {"M": MASS, "K0": NEAR.toarray(), "K1": FAR, "tip": TIP[:, None]}.items():
        mmwrite(tmp_path / f"{name}.mtx", array, symmetry="general" if name in ("K1", "tip") else "symmetric")
    (tmp_path / "M.mtx.gz").write_bytes(gzip.compress((tmp_path / "M.mtx").read_bytes()))
    np.save(tmp_path / "strain.npy", STRAIN)
    text = """
        parameters = { young = [0.8, 1.2], loss = [0.0, 0.5] }
        source = [{ vector = "tip.mtx", wavelet = "ricker", frequency = 1.5 }]
        receiver = [{ name = "tip", vector = "tip.mtx" }, { name = "strain", vector = "strain.npy" }]
        discretization.accuracy = 1e-3
        [matrices]
        duration = 2.0
        mass = "M.mtx.gz"
        stiffness = ["K0.mtx", ["young", "K1.mtx"]]
        damping = { coefficient = "2 * loss", file = "M.mtx" }
    """
    (path := tmp_path / "rod.toml").write_text(text)
    assert rbwave.load_problem(path) == rod()
    path.write_text(text.replace("K1.mtx", "K2.mtx"))
    with pytest.raises(rbwave.InputError, match=r"rod.toml: stiffness\[2\] .*K2.mtx: is no file"):
        rbwave.load_problem(path)


MARKET = "%%MatrixMarket matrix coordinate real symmetric\n% Größe\n2 2 3\n1 1 1.5e3\n2 1 -1\n2 2 4\n"


def test_market_files_as_other_programs_write_them(tmp_path):
    texts = MARKET.replace("e3", "D+03"), MARKET.replace("\n", " \r\n\r\n"), MARKET.replace("2 1", "1\t2").upper()
    for data in [*(text.encode() for text in texts), *map(MARKET.encode, ("utf-8-sig", "utf-16", "latin-1"))]:
        (tmp_path / "a.mtx").write_bytes(data)
        assert read_market(tmp_path / "a.mtx").toarray().tolist() == [[1500, -1], [-1, 4]]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("1.5", "1,5", "line 4 is '1 1 1,5e3'"),
        ("2 2 4", "2 2", "line 6 is '2 2'"),
        ("2 2 4\n", "", "announces 3 entries, but holds 2"),
        ("2 2 4", "1 2 -1", "holds both triangles"),
        ("2 1", "0 1", "count from 1"),
        ("real", "pattern", "holds a pattern symmetric matrix"),
        ("2 2 3", "99999999999 99999999999 3", "cannot be"),
        ("%%MatrixMarket", "", "is no Matrix Market file"),
    ],
)
def test_bad_market_files(tmp_path, old, new, message):
    (tmp_path / "a.mtx").write_text(MARKET.replace(old, new), encoding="utf-8")
    with pytest.raises(rbwave.InputError, match=re.escape(message)):
        read_market(tmp_path / "a.mtx")
