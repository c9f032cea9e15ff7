"""The model file: whole, self-contained, and clear about damage."""

import errno
import json
import os
import shutil

import h5py
import numpy as np
import pytest

import rbwave
from examples import ROOT, layered_model, string, string_model, train_quietly, wave_distance
from rbwave.online.model_file import MODEL_FILE


@pytest.fixture
def path(tmp_path):
    string_model().save(tmp_path / "model.h5")
    return tmp_path / "model.h5"


def test_a_saved_model_is_the_same_model(path):
    layered_model().save(path)
    rbwave.load(path).save(path)
    model, parameters = rbwave.load(path), {"soft": 0.97, "hard": 1.31}
    assert model.info() == layered_model().info()
    assert model.query(**parameters).error_upper == layered_model().query(**parameters).error_upper
    assert wave_distance(model, parameters) == wave_distance(layered_model(), parameters)


RELEASED = sorted((ROOT / "tests" / "data").glob("format-*.h5"))


def test_each_format_has_its_files():
    assert {int(file.name.split("-")[1]) for file in RELEASED} == set(range(1, MODEL_FILE.version + 1))


@pytest.mark.parametrize("file", RELEASED, ids=lambda file: file.stem)
def test_every_released_format_opens_whole(file, tmp_path):
    model, recorded = rbwave.load(shutil.copy(file, tmp_path)), json.loads(file.with_suffix(".json").read_text())
    parameters = recorded["parameters"]
    assert recorded["info"].items() <= model.info().items()
    assert {key: getattr(model.query(**parameters), key) for key in recorded["answer"]} == pytest.approx(
        recorded["answer"], rel=1e-6
    )
    assert rbwave.certify(model, 5).passed
    np.testing.assert_allclose(
        model.rom.output(parameters).ravel(), model.traces(**parameters).values.ravel(), atol=1e-9
    )
    if model.info()["basis_kept"]:
        np.testing.assert_allclose(model.field(**parameters).at([[0.3, 0.6]], 0.5), recorded["value"], rtol=1e-9)


def test_a_model_of_format_1_is_saved_whole_in_the_present_one(tmp_path):
    old, parameters = (
        rbwave.load(ROOT / "tests" / "data" / "format-1-layers-basis-callables.h5"),
        {"top": 1, "bottom": 1.44},
    )
    old.save(tmp_path / "new.h5")
    new = rbwave.load(tmp_path / "new.h5")
    assert new.info() | {"checksum": None} == old.info() | {"checksum": None}
    assert new.query(**parameters).error_upper == old.query(**parameters).error_upper
    assert new.field(**parameters).at([[0.3, 0.6]], 0.5) == old.field(**parameters).at([[0.3, 0.6]], 0.5)


@pytest.mark.slow
def test_callables_and_wavelet_files_travel_with_the_model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pulse.csv").write_text("t,value\n0,0\n0.1,1\n0.2,-1\n0.3,0\n")
    sources = [
        {"shape": lambda x: np.abs(x - 0.3), "wavelet_file": "pulse.csv"},
        {"shape": "point", "center": [0.6], "wavelet": lambda t: np.sin(5 * t) ** 2},
    ]
    train_quietly(string(source=sources), 1e-3).save("model.h5")
    os.remove("pulse.csv")
    certificate = rbwave.certify(rbwave.load("model.h5"), 5)
    assert certificate.passed
    # Without the functions, the discretization error is known only where training measured it.
    known = {sample.chosen_as for sample in certificate.samples if sample.pde_error is not None}
    assert "end" in known and "random" not in known
    assert all(sample.pde_error is None or sample.pde_error > sample.true_error for sample in certificate.samples)


@pytest.mark.parametrize("fraction", [0, 1e-5, 0.01, 0.5, 0.999])
def test_truncated(path, fraction):
    path.write_bytes(path.read_bytes()[: int(fraction * path.stat().st_size)])
    with pytest.raises(rbwave.InputError, match="truncated"):
        rbwave.load(path)


@pytest.mark.parametrize("name", ["piece_0_operator", "piece_0_residual", "piece_0_outputs", "basis/1"])
def test_altered(path, name):
    with h5py.File(path, "r+") as file:
        file[name][0] *= 1 + 1e-12
    with pytest.raises(rbwave.InputError, match="altered"):
        rbwave.load(path).field(c=1)


def test_a_flipped_byte_is_noticed_or_harmless(path):
    train_quietly(string(), 0.1).save(path)
    original, checksum, noticed = path.read_bytes(), rbwave.load(path).info()["checksum"], 0
    for position in np.random.default_rng(0).integers(0, 6000, 150):
        path.write_bytes(original[:position] + bytes([original[position] ^ 16]) + original[position + 1 :])
        try:
            assert rbwave.load(path).info()["checksum"] == checksum
        except rbwave.InputError:
            noticed += 1
    assert noticed > 75


def test_newer_foreign_and_missing(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(rbwave.InputError, match=r"newer.*upgrade"):
        rbwave.load(path)
    h5py.File(path, "w").close()
    for foreign in (path, ROOT / "pyproject.toml"):
        with pytest.raises(rbwave.InputError, match="not an rbwave model"):
            rbwave.load(foreign)
    with pytest.raises(rbwave.InputError, match="cannot read"):
        rbwave.load(path.with_name("absent.h5"))


def test_a_full_disk_leaves_the_previous_model_whole(path, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "full")

    before = path.read_bytes()
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(rbwave.InputError, match="No space left"):
        layered_model().save(path)
    assert path.read_bytes() == before and os.listdir(path.parent) == ["model.h5"]
