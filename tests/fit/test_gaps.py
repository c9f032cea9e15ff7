"""A fit leaves out the times at which a channel recorded nothing."""

import numpy as np
import pytest

from measurements import TRUE, scope, times, wave
from rbwave import RbwaveWarning


@pytest.mark.filterwarnings("ignore::rbwave.RbwaveWarning")
def test_a_gap_across_an_arrival_does_not_spoil_the_fit(tmp_path):
    clock = times()
    first, second = wave(clock)
    kept = np.abs(np.arange(len(clock)) - np.argmax(np.abs(second))) > 8
    np.savez(tmp_path / "a.npz", t1=clock, CH1=first, t2=clock[kept], CH2=second[kept])
    with pytest.warns(RbwaveWarning, match="17 time.* in a gap"):
        fit = scope().fit(tmp_path / "a.npz")
    assert fit.relative_misfit < 2e-3 and fit.parameters["c"] == pytest.approx(TRUE, rel=1e-5)
