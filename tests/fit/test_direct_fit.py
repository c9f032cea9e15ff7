"""`rbwave fit` and `rbwave.fit` work straight from a problem file."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import pytest

import rbwave
from browser import layouts
from examples import train_quietly
from measurements import noisy
from rbwave.cli import printing
from rbwave.cli.fit import fit as fit_command
from rbwave.cli.main import run
from rbwave.fitting.misfit import Misfit

ROD = """
name = "Rod"
units = { length = "mm", time = "us" }
parameters = { at = [5.5, 6.5] }
domain = { size = 10.0, duration = 8.0, boundary = "absorbing" }
medium = { speed = [1.8, 2.2], density = 2.75 }
source = [
  { shot = "west", shape = "gaussian", center = 2.0, width = 0.15, wavelet = "ricker", frequency = 1.0 },
  { shot = "east", shape = "gaussian", center = 8.5, width = 0.15, wavelet = "ricker", frequency = 1.0 },
]
receiver = [{ name = "A", center = 4.0, width = 0.0 }, { name = "B", center = "at", width = 0.0 }]
"""
TRUE = {"c": 2.07, "at": 6.2}
TIMES = np.linspace(0.0, 8.0, 321)


def traces(source, delay=1.5, frequency=1.0):
    """Return d'Alembert's solution at both receivers, up to a factor: the integral of the wavelet, over the source."""
    places = source + np.linspace(-0.9, 0.9, 61)
    weights = np.exp(-((places - source) ** 2) / (2 * 0.15**2))
    late = TIMES[:, None] - delay - np.abs(np.array([4.0, TRUE["at"]])[:, None, None] - places) / TRUE["c"]
    return late * np.exp(-((np.pi * frequency * late) ** 2)) @ weights


@pytest.fixture
def rod(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "rod.toml").write_text(ROD)
    for shot, source in (("west", 2.0), ("east", 8.5)):
        table = np.column_stack([TIMES, *noisy(traces(source), 0.02)])
        np.savetxt(f"{shot}.csv", table, delimiter=",", header="t,A,B", comments="")
    return ["fit", "rod.toml", "west=west.csv", "east=east.csv"]


@pytest.mark.slow
def test_the_command_leads_with_the_intervals_and_records_the_set_up(rod, capsys, tmp_path):
    assert run([*rod, "--band", "0.1:3", "--balance", "-o", "fit.html"]) == 0
    printed = capsys.readouterr().out
    assert printed.startswith("The model explains the data") and re.search("forward model +layered", printed)
    for (name, true), line in zip(TRUE.items(), printed.splitlines()[2:], strict=False):
        low, high = map(float, re.fullmatch(rf"{name} = .*\(95% interval (\S+) to (\S+) .*", line).groups())
        assert (low + high) / 2 == pytest.approx(true, abs=high - low) and high - low < 0.01 * true
    page = (tmp_path / "fit.html").read_text("utf-8")
    recorded = ["rod.toml", "west.csv, east.csv", "--band 0.1:3 --balance", "2.75", "center (8.5), width 0.15", "(6.2"]
    assert all(text in html.unescape(page) for text in recorded)
    for layout in layouts(page, tmp_path):
        assert layout["overflow"] <= 0 and not layout["broken"] and layout["images"] == 5


@pytest.mark.slow
def test_ctrl_c_prints_the_best_fit_so_far(rod, capsys, monkeypatch, tmp_path):
    linearize = Misfit.linearize

    def interrupt(self, positions):
        monkeypatch.setattr(Misfit, "linearize", linearize)
        raise KeyboardInterrupt

    monkeypatch.setattr(Misfit, "linearize", interrupt)
    assert run([*rod, "-o", "fit.json"]) == 130
    printed = capsys.readouterr().out
    assert printed.startswith("The search is unfinished") and "(the best so far)" in printed and "95%" not in printed
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert saved["finished"] is False and len(saved["warnings"]) == 1


@pytest.mark.slow
def test_the_fit_warns_of_a_files_own_offsets(rod):
    recording = replace(rbwave.read_traces("west.csv"), offsets=np.array([2.0, 5.5]))
    with pytest.warns(rbwave.RbwaveWarning, match=r"puts 'west/B' 5\.5 mm from the source, and the problem 4\.2"):
        rbwave.fit("rod.toml", {"west": recording, "east": "east.csv"})


@pytest.mark.slow
def test_an_interval_reaches_both_ends_of_a_long_valley():
    """Only the layer's thickness over its speed shows, so the speed's range decides the thickness's interval."""
    layers = [
        {"name": "a", "thickness": (2, 5), "speed": (2, 3), "impedance": 4},
        {"name": "b", "speed": 3, "impedance": 9},
    ]
    problem = rbwave.Problem(
        domain={"size": 14.0, "duration": 14.0, "boundary": {"x_min": "free", "x_max": "absorbing"}},
        medium={"wave": "displacement", "layer": layers},
        source={"shape": "point", "center": 0.0, "wavelet": "ricker", "frequency": 1.5},
        receiver={"name": "top", "center": 0.0, "width": 0.0},
    )
    exact = rbwave.simulate(problem, a=2.5, a_thickness=3.3)
    with pytest.warns(rbwave.RbwaveWarning):
        fit = rbwave.fit(problem, {"t": exact.times, "top": noisy(exact.values[0], 0.02)}, start={"a": 2.1})
    assert fit.intervals["a_thickness"] == pytest.approx((3.3 * 2 / 2.5, 3.3 * 3 / 2.5), rel=0.01)


@pytest.mark.slow
def test_an_interval_does_not_claim_an_error_that_was_not_measured(rod, capsys):
    assert run([*rod, "--no-measure-mesh"]) == 0
    assert "but not for the layered solver's error" in " ".join(capsys.readouterr().out.split())


@pytest.mark.slow
def test_a_closed_pipe_does_not_cost_the_report(rod, monkeypatch, tmp_path):
    def closed(_):
        raise BrokenPipeError

    monkeypatch.setattr(printing, "print_json", closed)
    with pytest.raises(BrokenPipeError):
        fit_command(*rod[1:], as_json=True, output=tmp_path / "fit.json")
    assert json.loads((tmp_path / "fit.json").read_text())["finished"]


@pytest.mark.slow
@pytest.mark.parametrize("trained", [False, True])
def test_each_shot_gets_its_own_wavelet(tmp_path, trained):
    (tmp_path / "rod.toml").write_text(ROD.replace("parameters = { at = [5.5, 6.5] }", "").replace('"at"', "6.2"))
    problem = rbwave.load_problem(tmp_path / "rod.toml")
    sources = {"west": (2.0, 1.9, 0.8), "east": (8.5, 1.4, 1.1)}
    data = {
        shot: dict(zip("tAB", [TIMES, *noisy(traces(*source), 0.01)], strict=True)) for shot, source in sources.items()
    }
    if trained:
        fit = train_quietly(problem, 1e-3).fit(data=data, wavelet="free")
    else:
        fit = rbwave.fit(problem, data, wavelet="free")
    assert fit.forward_model == ("reduced" if trained else "layered")
    assert fit.parameters["c"] == pytest.approx(TRUE["c"], rel=2e-3) and fit.relative_misfit < 0.01
    for shot, (_, delay, frequency) in sources.items():
        times, values = map(np.array, fit.wavelets[shot].values())
        phase = (np.pi * frequency * (times - delay)) ** 2
        assert np.corrcoef(values, (1 - 2 * phase) * np.exp(-phase))[0, 1] > 0.99


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["north=west.csv"], "there is no shot 'north'; use one of west, east"),
        (["west.csv", "east.csv"], "write SHOT=FILE once for each shot"),
        (["west=west.csv", "--band", "3"], "cannot read --band '3'; write F0:F1"),
        (["west=west.csv", "--start", "c"], "write NAME=VALUE"),
        (["west=west.csv", "--start", "c=3"], "give a number from 1.8 to 2.2"),
        (["west=west.csv", "east=lost.csv"], "lost.csv: there is no such file"),
    ],
)
def test_a_bad_command_gets_one_line(rod, capsys, words, message):
    assert run([*rod[:2], *words]) == 2
    printed = capsys.readouterr()
    assert not printed.out and message in printed.err and printed.err.count("\n") == 1


def test_what_cannot_be_fitted_is_refused():
    def stack(speeds, density=1):
        layers = [{"name": f"c{n}", "thickness": 1.0, "speed": c, "density": density} for n, c in enumerate(speeds)]
        initial = {"displacement": {"formula": f"sin(pi*x/{len(speeds)})"}}
        return rbwave.Problem(domain={"size": len(speeds), "duration": 1.0}, medium={"layer": layers}, initial=initial)

    with pytest.raises(rbwave.InputError, match="nothing to fit"):
        rbwave.fit(stack([1, 2]), "data.csv")
    with pytest.raises(rbwave.InputError, match="30 parameters, not 32"):
        rbwave.fit(stack([(1, 2)] * 16, (1, 2)), "data.csv")
    with pytest.raises(rbwave.InputError, match="did you mean 'balance'"):
        rbwave.fit(stack([(1, 2)] * 2), "data.csv", balanced=True)
    with pytest.raises(rbwave.InputError, match="expected a problem or a model"):
        rbwave.fit(None, "data.csv")
