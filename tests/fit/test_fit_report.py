import html
import re
from functools import cache

import numpy as np
import pytest
from PIL import Image

import rbwave
from browser import layouts
from examples import layered_model, string, train_quietly
from measurements import CASES, fit_quietly, noisy, scope

NAMES = ["<script>alert(1)</script>", r"$\x_1$", "_地震 & {{ 1 + 1 }}"]


@cache
def page(kind):
    if kind == "poor":
        return fit_quietly(scope(), CASES / "dc_offset.csv").to_html()
    receivers = [{"name": name, "center": [0.2 + 0.2 * number], "width": 0.05} for number, name in enumerate(NAMES)]
    if kind == "names":
        model = train_quietly(string(name="</title>" + 9 * "Prüfkörper", receiver=receivers), 1e-2)
    else:
        model = layered_model()
    traces = model.traces(**{name: np.mean(ends) for name, ends in model.parameters.items()})
    data = {"t": traces.times} | dict(zip(traces.names, noisy(traces.values, 0.05), strict=True))
    return fit_quietly(model, data, gain="each", offset=True, shift="auto" if kind == "layers" else None).to_html()


@pytest.mark.slow
def test_a_poor_fit_says_so_first():
    text = html.unescape(page("poor"))
    assert re.search("<h2>(.*)</h2>", text)[1].startswith("The model does not explain the data")
    assert "<title>POOR FIT" in text and 'class="failed"' in text and "--offset would explain it" in text
    assert " m/s" in text and all(source.startswith("data:") for source in re.findall(r'(?:src|href)="([^"]*)"', text))


def test_a_picture_and_a_wrong_extension(tmp_path):
    fit = scope().fit(CASES / "us_times.csv")
    fit.save(tmp_path / "fit.PNG")
    with Image.open(tmp_path / "fit.PNG") as picture:
        assert (217, 115, 13, 255) in {colour for _, colour in picture.getcolors(2**20)}
    with pytest.raises(rbwave.InputError, match="change the extension"):
        fit.save(tmp_path / "fit.csv")


@pytest.mark.slow
def test_names_stay_text():
    text = page("names")
    assert "<script" not in text and text.count("</title>") == 1
    assert all(name in html.unescape(text) for name in NAMES)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["names", "layers"])
def test_a_browser_shows_it_at_desktop_and_phone_width(tmp_path, kind):
    for result in layouts(page(kind), tmp_path):
        assert result["overflow"] <= 0 and not result["broken"] and result["images"] == 5 and result["verdict"] < 400
