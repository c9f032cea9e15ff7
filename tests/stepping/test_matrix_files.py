"""Matrices and vectors as finite element codes, MATLAB and SciPy write them."""

import gzip
import re

import numpy as np
import pytest
import scipy.sparse as sp
from pymor.models.iosys import SecondOrderModel
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ExpressionParameterFunctional
from scipy.io import hb_write, mmread, savemat

import rbwave
from examples import ROOT
from rbwave.problem.matrices import matrix_terms as terms

pytestmark = pytest.mark.filterwarnings("error")

CASES = ROOT / "tests" / "data" / "cases" / "matrices"
K = sp.coo_array(mmread(CASES / "K.mtx"))
TIP = np.eye(10)[-1]


def system(stiffness=K, vector=TIP, **tables):
    source = {"vector": vector, "wavelet": "ricker", "frequency": 1}
    return rbwave.MatrixProblem(
        **{"mass": np.eye(10), "stiffness": stiffness, "duration": 4, "source": source} | tables
    )


def lines(matrix, form):
    matrix = sp.coo_array(matrix)
    return "".join(form.format(i + 1, j + 1, x) + "\n" for i, j, x in zip(*matrix.coords, matrix.data, strict=True))


@pytest.fixture
def file(tmp_path):
    def write(text, name="matrix"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", ["K_market.txt", "rod_STIF1.mtx", "K.hb"])
def test_formats_are_known_by_their_content(name):
    assert system(CASES / name) == system()


def test_a_variable_chooses_the_matrix_or_the_vector(tmp_path):
    named = {"file": CASES / "rod.mat", "variable": "K"}
    assert system(named) == system([[1, named]]) == system(named | {"coefficient": 1}) == system()
    with pytest.raises(rbwave.InputError, match='choose one with variable = "NAME"'):
        system(CASES / "rod.mat")
    savemat(tmp_path / "all.mat", {"K": K.toarray(), "f": sp.csc_array(TIP[:, None])})
    assert system(*({"file": tmp_path / "all.mat", "variable": name} for name in "Kf")) == system()


@pytest.mark.parametrize("layout", ["csr", "csc", "coo", "dia", "bsr"])
def test_save_npz(tmp_path, layout):
    sp.save_npz(tmp_path / "K.npz", K.asformat(layout))
    assert system(tmp_path / "K.npz") == system()


LISTS = {
    "CalculiX": lines(sp.triu(K), "{} {} {:20.13e}"),
    "Abaqus COORDINATE": lines(K, "{} {}  {:.15e}"),
    "MATLAB -ascii": lines(K, "   {:.7e}   {:.7e}  {:.7e}"),
    "with a header": "row,col,value\n" + lines(sp.tril(K), "{},{},{}"),
    "not assembled": lines(K / 2, "{} {} {}") * 2,
}


@pytest.mark.parametrize("text", LISTS.values(), ids=LISTS)
def test_lists_of_entries(file, text):
    assert system(file(text)) == system()


def test_two_files_are_two_terms_whatever_their_names(file):
    halves = [str(file(lines(K / 2, "{} {} {}"), name)) for name in ("half", "half.sti")]
    assert system(halves) == system(halves[::-1]) == system()


@pytest.mark.parametrize("size", [3, 5])
def test_a_small_full_matrix_is_no_list_of_entries(file, size):
    matrix = 1 + np.eye(size, dtype=int)
    text = "\n".join(",".join(map(str, row)) for row in matrix)
    vector = file(",".join("1" * size), "f")
    assert system(file(text), vector, mass=np.eye(size)) == system(matrix, np.ones(size), mass=np.eye(size))


def test_abaqus_files_share_one_numbering(file):
    labels = [f"{node},{freedom}" for node in (-2, 3, 7, 20, 1001) for freedom in (1, 6)]

    def nodal(matrix, name):
        entries = sp.coo_array(sp.tril(matrix))
        rows = [f"{labels[i]}, {labels[j]}, {x:.15e}\n" for i, j, x in zip(*entries.coords, entries.data, strict=True)]
        return file("".join(rows[::-1]), name)

    patch = sp.diags_array(np.r_[np.zeros(7), 3.0, 0.0, 4.0])
    load = file("** Assembled nodal loads\n*CLOAD, REAL\n20,6,  2.5e+00\n", "LOAD")
    given = system([nodal(K, "STIF"), nodal(patch, "PATCH")], load, mass=nodal(np.eye(10), "MASS"))
    assert given == system([K, patch], 2.5 * np.eye(10)[7])
    assert system(K, file("*CLOAD, REAL\n10 1.0\n")) == system()
    for text, message in [("*CLOAD\n21,1,1.0", "unknown 21, 1, which no matrix has"), ("3,1,1.0", r"put \*CLOAD")]:
        with pytest.raises(rbwave.InputError, match=message):
            system(nodal(K, "STIF"), file(text))


def test_harwell_boeing_files(tmp_path, file):
    hb_write(tmp_path / "K.rua", sp.csc_matrix(K))
    (tmp_path / "K.gz").write_bytes(gzip.compress((tmp_path / "K.rua").read_bytes()))
    assert system(tmp_path / "K.rua") == system(tmp_path / "K.gz") == system()
    # It is symmetric, has a right-hand side, and its fields touch.
    text = (
        f"title\n{5:14}{1:14}{1:14}{2:14}{1:14}\nRSA{2:25}{2:14}{3:14}{0:14}\n"
        f"{'(3I1)':16}{'(3I1)':16}{'(1P,2D10.3)':20}(2D10.3)\nF{1:27}{0:14}\n"
        "134\n122\n 2.000D+00-1.000D+00\n 0.300+001\n 1.000D+00 1.000D+00\n"
    )
    small = {"vector": [0, 1], "mass": np.eye(2)}
    assert system(file(text), **small) == system([[2, -1], [-1, 3]], **small)
    for old, new, message in [("RSA", "CSA", "RSA or RUA"), ("122", "132", "do not fit"), ("134", "13", "holds 2")]:
        with pytest.raises(rbwave.InputError, match=message):
            system(file(text.replace(old, new)), **small)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0 0 1.0\n1 1 1.0\n", "count from 1"),
        ("1 1 1.0\n9 9 1.0\n", "a last line such as 10 10 0"),
        ("10 10 28\n" + lines(K, "{} {} {}"), "seems to start with its size"),
        ("# name: K\n# type: sparse matrix\n" + lines(K, "{} {} {}"), "Octave"),
        ("1 1 1.0\n10 10\n", "is not finite"),
        ("99999999 1 1.0\n", "cannot be"),
    ],
)
def test_bad_lists_of_entries(file, text, message):
    with pytest.raises(rbwave.InputError, match=re.escape(message)):
        system(file(text))


def test_a_huge_header_is_refused_before_any_work_of_its_size(file, monkeypatch):
    path = file("%%MatrixMarket matrix coordinate real symmetric\n20000000 20000000 1\n1 1 1.0\n")
    monkeypatch.setattr(terms, "scaled_entries", None)
    with pytest.raises(rbwave.InputError, match="has the size 20000000 × 20000000, but mass has 10 × 10"):
        system(path)
    with pytest.raises(rbwave.InputError, match="has 20,000,000 rows, but all matrices together have only 2 entries"):
        system(path, mass=path)


def test_a_deep_coefficient_gets_one_line():
    with pytest.raises(rbwave.InputError, match=r"stiffness\[1\]: .* nests more than 200 operations"):
        rbwave.load_problem(CASES / "deep_coefficient.toml")
    assert system(("-" * 200 + "e", K), parameters={"e": (1, 2)}).parameters == {"e": (1, 2)}


@pytest.mark.parametrize("word", "MEKB")
def test_the_time_parameter_of_pymor_is_refused(word):
    arrays = {"M": np.eye(10), "E": np.eye(10), "K": K.toarray(), "B": TIP[:, None], "Cp": TIP[None]}
    operators = {name: NumpyMatrixOperator(array) for name, array in arrays.items()}
    operators[word] *= ExpressionParameterFunctional("1 + t[0]", {"t": 1})
    source = {"wavelet": "ricker", "frequency": 1}
    with pytest.raises(rbwave.InputError, match=f"model.{word}: depends on pyMOR's time parameter 't'"):
        rbwave.MatrixProblem.from_pymor(SecondOrderModel(**operators), {"t": (0, 4)}, 4, source)
