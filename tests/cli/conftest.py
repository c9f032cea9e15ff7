import pytest

from examples import string_model
from rbwave.cli.main import run


@pytest.fixture
def call(capsys, tmp_path, monkeypatch):
    """Runs a command in a folder that holds string.h5, and gives its status, output and errors."""
    monkeypatch.chdir(tmp_path)
    string_model().save("string.h5")

    def call(*words):
        status = run([str(word) for word in words])
        return status, *capsys.readouterr()

    return call
