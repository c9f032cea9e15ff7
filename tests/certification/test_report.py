import html
import json
import re
from functools import cache

import pytest

import rbwave
from browser import layouts
from examples import altered, layered_model, piece_of, string, string_model, train_quietly

NAMES = ["<script>alert(1)</script>", r"$\x_1$", "_地震 & {{ 1 + 1 }}"]


@cache
def certificate(kind):
    if kind == "names":
        receivers = [{"name": name, "center": [0.2 + 0.2 * number]} for number, name in enumerate(NAMES)]
        model = train_quietly(string(name="</title>" + 9 * "Prüfkörper", receiver=receivers), 1e-2)
    elif kind == "short":
        model = train_quietly(string(receiver=[]), 1e-4, max_size=3)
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
def test_a_failure_is_unmistakable(kind):
    assert "<title>FAILED" in page(kind) and "do not rely on this model" in page(kind)
    assert "PASSED" not in page(kind) and "What is guaranteed" not in page(kind)
    assert json.dumps(certificate(kind).to_dict(), allow_nan=False).startswith('{"passed": false')


def test_a_missed_tolerance_is_no_plain_pass():
    assert "tolerance is NOT met" in page("short") and "size cap" in page("short") and "PASSED" not in page("short")


def test_layers_name_their_norm_and_get_maps():
    assert all(words in page("layers") for words in ("<b>weighted</b>", "plain L2", 'class="maps"'))


@pytest.mark.parametrize("kind", ["names", "layers"])
def test_a_browser_shows_it_at_desktop_and_phone_width(tmp_path, kind):
    for result in layouts(page(kind), tmp_path):
        assert result["overflow"] <= 0 and not result["broken"] and result["images"] >= 6 and result["verdict"] < 400
