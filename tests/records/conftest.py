import pytest


@pytest.fixture
def file(tmp_path):
    def write(content):
        (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "a.csv"

    return write
