import html
import json
import re
from functools import cache

import pytest

import rbwave
from browser import layouts
from examples import altered, layered_model, piece_of, string, string_model, train_quietly
from matrix_examples import rod

pytestmark = pytest.mark.filterwarnings("ignore::rbwave.errors.RbwaveWarning")

NAMES = ["<script>alert(1)</script>", r"$\x_1$", "_地震 & {{ 1 + 1 }}"]


@cache
def certificate(kind):
    if kind == "names":
        receivers = [{"name": name, "center": [0.2 + 0.2 * number]} for number, name in enumerate(NAMES)]
        model = train_quietly(string(name="</title>" + 9 * "Prüfkörper", receiver=receivers), 1e-2)
    elif kind == "short":
        model = train_quietly(string(receiver=[]), 1e-4, max_size=3)
    elif kind == "coarse":
        model = train_quietly(string().with_mesh(8, 8, degree=2), 1e-2)
    elif kind == "materials":
        top = {"name": "top", "thickness": [0.8, 0.82], "speed": 1.0, "density": 2.0, "q": 30.0}
        lump = {"name": "lump", "shape": "box", "lower": [0.1], "upper": [0.15], "speed": 1.2, "impedance": 3.0}
        problem = string(
            units={"length": "mm", "time": "us"},
            domain={"size": [1.0], "duration": 0.7, "boundary": {"x_min": "rigid", "x_max": {"impedance": 4.0}}},
            medium={"frequency": 3.0, "layer": [top, {"name": "base", "speed": 2.0, "density": 3.0}], "region": [lump]},
            receiver=[],
            receiver_line=[{"name": "G", "first": [0.2], "last": [0.6], "count": 14, "width": 0.0}],
            discretization={},
        )
        model = train_quietly(problem, 1e-2)
    elif kind == "one-sided":
        model = train_quietly(string(), 1e-2, one_sided=True)
    elif kind == "matrices":
        model = train_quietly(rod(), 1e-2)
    elif kind == "layers":
        model = layered_model()
    else:
        operator = {"altered": 1.02, "broken": -1}[kind] * piece_of(string_model()).system.operator
        model = altered(string_model(), system={"operator": operator})
    return rbwave.certify(model, samples=8)


@cache
def page(kind):
    return certificate(kind).to_html()


def test_the_verdict_comes_first_and_names_stay_text():
    text = page("names")
    assert re.search("<h2>(.*)</h2>", text)[1].endswith("PASSED: the error bounds hold")
    assert "<script" not in text and text.count("</title>") == 1
    assert all(name in html.unescape(text) for name in NAMES)
    assert certificate("names").model.info()["checksum"] in text
    assert all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)"', text))
    assert html.escape("<h1>") in certificate("names")._repr_html_()


@pytest.mark.parametrize("kind", ["altered", "broken"])
@pytest.mark.slow
def test_a_failure_is_unmistakable(kind):
    assert "<title>FAILED" in page(kind) and "do not rely on this model" in page(kind)
    assert "PASSED" not in page(kind) and "What is guaranteed" not in page(kind)
    assert json.dumps(certificate(kind).to_dict(), allow_nan=False).startswith('{"passed": false')


@pytest.mark.slow
def test_a_missed_tolerance_is_no_plain_pass():
    assert "tolerance is NOT met" in page("short") and "size cap" in page("short") and "PASSED" not in page("short")


@pytest.mark.slow
def test_layers_name_their_norm_and_get_maps():
    assert all(words in page("layers") for words in ("<b>weighted</b>", "plain L2", 'class="maps"'))


@pytest.mark.slow
def test_a_coarse_mesh_is_not_green():
    assert certificate("coarse").passed and "mesh is too coarse" in certificate("coarse").to_dict()["mesh_note"]
    assert 'id="verdict" class="short"' in page("coarse") and "TOO COARSE" in page("coarse")
    assert "PASSED" not in page("coarse") and 'id="verdict" class="passed"' in page("names")


@pytest.mark.slow
def test_a_one_sided_model_claims_no_sharpness():
    assert "one-sided" in page("one-sided") and "PASSED" in page("one-sided")
    assert all(claim in page("names") and claim not in page("one-sided") for claim in ("is at most", "a lower and"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "phrases"),
    [
        (
            "materials",
            [
                *("from 0.8 to 0.82 mm", "speed (mm/µs)", "top_thickness: 0.8 to 0.82", "box from (0.1) to (0.15)"),
                *("x_min closed (rigid, no flux); x_max of impedance 4", "compressibility", 'class="gather"'),
            ],
        ),
        ("matrices", ["K = K1 + young · K2", "the mass matrix", "24 rows"]),
    ],
)
def test_the_problem_is_described(kind, phrases):
    assert [phrase for phrase in ["PASSED", *phrases] if phrase not in page(kind)] == []
    assert ('class="sketch"' in page(kind)) == (kind != "matrices")


@pytest.mark.parametrize(
    "kind", ["names", *(pytest.param(kind, marks=pytest.mark.slow) for kind in ("layers", "materials"))]
)
@pytest.mark.slow
def test_a_browser_shows_it_at_desktop_and_phone_width(tmp_path, kind):
    for result in layouts(page(kind), tmp_path):
        assert result["overflow"] <= 0 and not result["broken"] and result["images"] >= 6 and result["verdict"] < 400
