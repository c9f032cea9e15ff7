"""Certification passes a sound model and catches an altered one."""

import json

import numpy as np
import pytest

import rbwave
from examples import altered, layered_model, piece_of, string, string_model, train_quietly, wave_distance
from rbwave.cli.main import run
from rbwave.models.trained import evaluator_of
from rbwave.offline import settings


@pytest.mark.parametrize("make", [string_model, layered_model])
def test_true_errors_are_those_of_the_waves(make):
    model = make()
    remade = altered(model, basis=None)
    for certificate in (rbwave.certify(model, 6), rbwave.certify(remade, 6)):
        assert certificate.passed and len(certificate.samples) == 6
        for sample in certificate.samples:
            assert sample.true_error == pytest.approx(
                wave_distance(model, sample.parameters)[1], abs=1e-8 * sample.norm
            )


@pytest.mark.slow
def test_the_points():
    def speeds(seed):
        return [sample.parameters["c"] for sample in rbwave.certify(string_model(), 8, seed).samples]

    assert speeds(0) == speeds(0) != speeds(1)
    dense, checked = (string_model().query(c=each) for each in (np.linspace(0.8, 1.2, 5001), speeds(1)))
    assert {0.8, 1.2} <= set(speeds(1))
    assert np.max(checked.error_upper / checked.norm) >= 0.9999 * np.max(dense.error_upper / dense.norm)


def test_the_error_against_the_pde():
    source = {"formula": "sin(2*pi*x)", "wavelet_formula": "2 + 4*pi**2*t**2"}
    narrow = string(medium={"speed": [1, 1.5]}, initial={}, source=[source]).with_mesh(16, 16, degree=2)
    sample = rbwave.certify(train_quietly(narrow, 1e-3), 3).samples[0]
    assert sample.parameters == {"c": 1.0} and sample.pde_error == pytest.approx(0.082527, rel=0.01)


def scaled(array, where, factor):
    array = array.copy()
    array[where] *= factor
    return array


ALTERATIONS = {
    "operator": lambda p: {"system": {"operator": scaled(p.system.operator, np.s_[1], 1 + 1e-6)}},
    "indefinite": lambda p: {"system": {"operator": -p.system.operator}},
    "load": lambda p: {"system": {"load": p.system.load * (1 + 1e-6)}},
    "residual": lambda p: {"system": {"residual": 0 * p.system.residual}},
    "outputs": lambda p: {"outputs": 1.1 * p.outputs},
    "tolerance": lambda p: {"training": {"tol": 1e-5}},
}


@pytest.mark.parametrize("alteration", ALTERATIONS)
def test_an_altered_model_fails(alteration, tmp_path, capsys):
    """The file is written anew, so its checksum is right and only the truth solves can tell."""
    path = tmp_path / "altered.h5"
    model = train_quietly(string(), 0.02)
    altered(model, **ALTERATIONS[alteration](piece_of(model))).save(path)
    assert not rbwave.certify(rbwave.load(path))
    assert run(["certify", str(path)]) == 1 and "FAILED" in capsys.readouterr().out
    assert run(["certify", str(path), "--json"]) == 1
    assert json.loads(capsys.readouterr().out, parse_constant=pytest.fail)["passed"] is False


@pytest.mark.parametrize("options", [{"samples": 0}, {"samples": 2.5}, {"seed": -1}])
def test_bad_options(options):
    with pytest.raises(rbwave.InputError, match=next(iter(options))):
        rbwave.certify(string_model(), **options)


@pytest.mark.slow
def test_every_piece_is_checked(monkeypatch):
    monkeypatch.setattr(settings, "MAX_SNAPSHOTS", 36)
    model = train_quietly(string(medium={"speed": [0.5, 3.0]}).with_mesh(16, 48, degree=3), 1e-3)
    certificate, count = rbwave.certify(model, 1), model.info()["pieces"]
    points = np.array([[sample.parameters["c"]] for sample in certificate.samples])
    assert certificate.passed and count > 3 and set(evaluator_of(model).locate(points)) == set(range(count))
    assert f"split in {count} <i>pieces" in certificate.to_html()
