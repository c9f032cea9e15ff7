"""Advice about a key that the problem may lack says to add it."""

import warnings

import pytest

from rbwave import InputError, Problem

SOURCE = {"shape": "gaussian", "center": 0.5, "width": 0.1, "wavelet": "ricker", "frequency": 4}
WAVE = {"wall": "x_min", "wavelet": "ricker", "frequency": 4}


@pytest.mark.parametrize(
    ("tables", "key"),
    [
        ({"source": SOURCE | {"frequency": 400}, "receiver": {"name": "a", "center": 0.4}}, "samples"),
        ({"source": SOURCE, "receiver": {"name": "a", "center": 0}}, "boundary"),
        ({"source": WAVE}, "boundary"),
        ({"source": {"formula": "x", "wavelet_samples": {"times": [2, 3, 4], "values": [0, 1, 0]}}}, "delay"),
    ],
)
def test_a_missing_key_is_to_be_added(tables, key):
    with (
        warnings.catch_warnings(action="error"),
        pytest.raises((InputError, UserWarning), match=rf"; .*{key}.*\(add .*if it is missing\)"),
    ):
        Problem(domain={"size": 1, "duration": 1}, medium={"speed": 1}, **tables)
