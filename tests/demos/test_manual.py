"""The manual's commands and code, run as its pages have them."""

import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from examples import PROBLEMS, ROOT
from synthetic import TRUE

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
#: The page's problem and measurement, and how near the fit must come.
WORKED = {
    "plate": ("plate_1d", "plate", 5e-4),
    "soil": ("soil_2d", "soil", 2e-3),
    "inclusion": ("lens_2d", "lens", 3e-3),
}
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.DOTALL | re.MULTILINE)


def blocks(page, language):
    return [text for kind, text in FENCED.findall((ROOT / page).read_text("utf-8")) if kind == language]


@pytest.fixture
def clone(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "demos", tmp_path / "demos")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def follow(page, folder, certifies=True):
    """What the page's commands print. None may fail or warn unless the page says so, and each writes its files."""
    shown = "".join(re.findall(r"(?m)^warning: .*\n", "".join(blocks(page, "text"))))
    programs, printed = {"rbwave": [sys.executable, "-m", "rbwave"], "python": [sys.executable]}, ""
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("python3 -m venv"):
            continue
        program, *words = shlex.split(line, comments=True)
        done = subprocess.run(
            programs[program] + words, env=os.environ | {"MPLBACKEND": "agg"}, capture_output=True, encoding="utf-8"
        )
        print("$", line, "\n" + done.stdout)
        assert (done.returncode, re.sub(r"(?m)^progress: .*\n", "", done.stderr).replace(shown, "")) == (0, "")
        assert all((folder / word).stat().st_size for word in words if re.search(r"\.(csv|h5|html|png)$", word))
        printed += done.stdout
    assert "PASSED" in printed or not certifies
    return printed


def fitted(text):
    """The best value and the range's ends, by parameter."""
    lines = re.findall(r"(\w+) = +([\d.]+).*cannot rule out ([\d.]+) to ([\d.]+)", text)
    return {name: [float(number) for number in numbers] for name, *numbers in lines}


@pytest.mark.slow
@pytest.mark.parametrize("name", WORKED)
def test_a_worked_page_finds_what_it_says(name, clone):
    page, (_, measurement, tolerance) = f"docs/{name}.md", WORKED[name]
    printed = follow(page, clone)
    found, shown = fitted(printed), fitted("".join(blocks(page, "text")))
    assert found.keys() == shown.keys() == TRUE[measurement].keys()
    for parameter, true in TRUE[measurement].items():
        best, low, high = found[parameter]
        assert low < true < high and best == pytest.approx(true, rel=tolerance)
        # A range follows the model's bound at the best fit, which changes with the points that training chose.
        assert shown[parameter] == pytest.approx(found[parameter], abs=(high - low) / 2)
    if demo := {"plate": "ultrasound", "soil": "seismic"}.get(name):
        numbers = np.array(re.findall(r"fitted (\S+), within (\S+) to (\S+)", printed), dtype=float)
        assert numbers == pytest.approx(np.array(list(found.values())), rel=1e-4) and (clone / f"{demo}.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("page", ["README.md", "docs/how-to.md"])
def test_the_first_commands_find_the_speed(page, clone):
    best, low, high = fitted(follow(page, clone))["c"]
    assert low < 2000 < high and best == pytest.approx(2000, rel=1e-4)


@pytest.mark.slow
def test_the_wall_page_finds_what_it_says(clone):
    pattern = r"(\w+) = +([\d.]+) mm +\(95% interval ([\d.]+) to ([\d.]+)"
    texts = follow("docs/wall.md", clone, certifies=False), "".join(blocks("docs/wall.md", "text"))
    found, shown = (np.array([numbers for _, *numbers in re.findall(pattern, text)], dtype=float) for text in texts)
    assert np.all((found[:, 1] < [0.27, 7.3]) & (found[:, 2] > [0.27, 7.3])) and shown == pytest.approx(found, rel=2e-3)
    assert blocks("docs/wall.md", "toml") == [(PROBLEMS / "wall_1d.toml").read_text("utf-8")]


@pytest.mark.slow
def test_the_matrices_page_finds_the_patch(clone):
    strain, nodes = sp.diags_array([1.0, -1.0], offsets=[0, -1], shape=(20, 20)).tocsr(), np.eye(20)
    patch = strain[8:12].T @ strain[8:12]
    files = {"M": sp.eye_array(20), "K_rest": strain.T @ strain - patch, "K_patch": patch}
    for name, matrix in (files | {"load": nodes[:, [19]], "sensor": nodes[:, [14]]}).items():
        scipy.io.mmwrite(clone / f"{name}.mtx", matrix)
    (clone / "part.toml").write_text(blocks("docs/matrices.md", "toml")[0], encoding="utf-8")
    found = fitted(follow("docs/matrices.md", clone))
    assert (found["steel"][0], found["patch"][0]) == pytest.approx((1.0, 0.8), rel=2e-3)


@pytest.mark.parametrize(
    "page", ["README.md", pytest.param("docs/python.md", marks=pytest.mark.slow), "docs/matrices.md"]
)
def test_the_python_runs(page, clone):
    (clone / "page.py").write_text("\n".join(blocks(page, "python")), encoding="utf-8")
    assert runpy.run_path("page.py")["model"].converged


@pytest.mark.parametrize("name", WORKED)
def test_a_worked_page_shows_the_problem_that_it_runs(name):
    (shown,) = blocks(f"docs/{name}.md", "toml")
    assert tomllib.loads(shown) == tomllib.loads((PROBLEMS / f"{WORKED[name][0]}.toml").read_text("utf-8"))


def prose(path):
    return FENCED.sub("", path.read_text("utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", prose(page)):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            titles = re.findall(r"(?m)^#+ (.*)", prose(target))
            assert anchor in [re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles], file


def test_the_readme_lists_every_page():
    assert set(re.findall(r"(?m)^\| \[.*?\]\(docs/(.*?)\)", prose(PAGES[0]))) == {page.name for page in PAGES[1:]}
