"""Measurements of several shots, and the positions that their files state."""

from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

import rbwave
from rbwave.fitting.acquisition import position_warnings
from rbwave.fitting.data import measurement_of
from rbwave.fitting.options import Options
from rbwave.records.measured import MeasuredTraces

pytestmark = pytest.mark.filterwarnings("error::rbwave.RbwaveWarning")
TIMES = np.linspace(0.0, 1.0, 101)
RECEIVERS = ("G1", "G2", "G3")
PLACES = np.array([40.0, 45.0, 50.0])


@cache
def survey(*shots):
    """Return as much of a forward model as reading its data takes."""
    source = {"shape": "gaussian", "width": 1.0, "wavelet": "ricker", "frequency": 20.0}
    problem = rbwave.Problem(
        units={"length": "m", "time": "s"},
        domain={"size": [100.0, 30.0], "duration": 1.0, "boundary": "absorbing"},
        medium={"speed": (200, 300)},
        source=[source | {"shot": shot, "center": [x, 5.0]} for shot, x in zip(shots, (30.0, 70.0), strict=False)],
        receiver_line={"name": "G", "first": [40.0, 5.0], "last": [50.0, 5.0], "count": 3, "width": 1.0},
    )
    return SimpleNamespace(problem=problem, names=problem.trace_names, box=problem.box, time_unit="s", label="survey")


def signals(first, times=TIMES):
    return np.sin(np.outer(first + np.arange(3), times))


def table(path, names, values, times=TIMES):
    np.savetxt(path, np.column_stack([times, *values]), delimiter=",", header=",".join(["t", *names]), comments="")
    return path


def read(data, shots=("west", "east"), **options):
    return measurement_of(data, survey(*shots), Options(**options))


BOTH = np.vstack([signals(1), signals(4)])
NAMES = [f"{shot}/{receiver}" for shot in ("west", "east") for receiver in RECEIVERS]


def test_files_by_shot_and_one_file_give_the_same(tmp_path):
    west = table(tmp_path / "a.csv", RECEIVERS, signals(1))
    east = {"t": TIMES} | dict(zip(RECEIVERS, signals(4), strict=True))
    both = table(tmp_path / "both.csv", NAMES[::-1], BOTH[::-1])
    for data in ({"east": east, "west": west}, both, {"t": TIMES} | dict(zip(NAMES, BOTH, strict=True))):
        measurement = read(data)
        assert list(measurement.channels.values()) == NAMES and measurement.values == pytest.approx(BOTH)
    assert list(read({"east": east}).channels.values()) == NAMES[3:]
    assert list(read(west, ("west",)).channels.values()) == NAMES[:3]
    with pytest.warns(rbwave.RbwaveWarning, match="left out 3 column"):
        assert read({"east": both}).values == pytest.approx(signals(4))


def test_channels_are_named_for_all_shots_or_for_one(tmp_path):
    data = {shot: table(tmp_path / f"{shot}.csv", ("A", "B", "C"), signals(1)) for shot in ("west", "east")}
    channels = read(data, channels={"A": "G2", "B": "west/G1", "east/C": "G1"}).channels
    assert channels == {"west/B": "west/G1", "west/A": "west/G2", "east/C": "east/G1", "east/A": "east/G2"}


def test_each_file_may_have_its_own_times():
    other = np.linspace(-0.1, 0.9, 64)
    data = {"west": MeasuredTraces(TIMES, RECEIVERS, signals(1))}
    data["east"] = MeasuredTraces(other, RECEIVERS, signals(4, other))
    with pytest.warns(rbwave.RbwaveWarning, match="different times"):
        measurement = read(data)
    assert measurement.values == pytest.approx(BOTH[:, :91], abs=1e-6)


def test_field_records_go_to_the_shots_in_order_or_by_number():
    traces = MeasuredTraces(TIMES, tuple("123456"), BOTH, named=False, field_records=(9, 9, 9, 7, 7, 7))
    assert read(traces).values == pytest.approx(BOTH)
    assert read(traces, ("7", "9")).values == pytest.approx(np.roll(BOTH, 3, axis=0))
    with pytest.raises(rbwave.InputError, match="3 field records, and the problem 2 shots"):
        read(replace(traces, field_records=(1, 1, 2, 2, 3, 3)))
    with pytest.raises(rbwave.InputError, match="record 1 has 2 channels"):
        read(replace(traces, field_records=(1, 1, 2, 2, 2, 2)))


def test_data_without_their_shot_are_refused(tmp_path):
    path = table(tmp_path / "a.csv", RECEIVERS, signals(1))
    with pytest.raises(rbwave.InputError, match="no shot 'wets'; did you mean 'west'"):
        read({"wets": path})
    with pytest.raises(rbwave.InputError, match="say which one this is, as in west=FILE"):
        read(path)
    with pytest.raises(rbwave.InputError, match="the shot 'east' has only one channel"):
        read({"west": path, "east": {"t": TIMES, "G1": TIMES}}, wavelet="free")


def warnings_for(shot="west", **stated):
    traces = MeasuredTraces(TIMES, RECEIVERS, signals(1), label="a.dat", **stated)
    return list(position_warnings(read({shot: traces}).recordings, survey("west", "east"), np.array([250.0])))


def along(distances, factor=1.0):
    """Return positions on a slanted line with another origin, whose elevations are not stated."""
    return np.column_stack([5e5 + 0.6 * factor * distances, 4e6 - 0.8 * factor * distances, np.full(3, np.nan)])


def test_positions_may_have_another_origin_direction_and_unit():
    source = np.full(3, 30.0)
    assert not warnings_for(source_positions=along(source), receiver_positions=along(PLACES))
    feet = {"source_positions": along(source, 1 / 0.3048), "receiver_positions": along(PLACES, 1 / 0.3048)}
    assert not warnings_for(position_unit="ft", **feet)
    assert not warnings_for(offsets=np.array([-10.0, -15.0, -20.0]))
    degrees = np.column_stack([8 + PLACES / 55_597.5, np.full(3, 60.0), np.zeros(3)])
    assert not warnings_for(receiver_positions=degrees, position_unit="deg")


def test_positions_that_contradict_the_problem_are_named():
    (swapped,) = warnings_for("east", source_positions=along(np.full(3, 30.0)), receiver_positions=along(PLACES))
    assert swapped.startswith("the file a.dat puts 'east/G1' 10 m from the source, and the problem 30 m; check")
    (spacing,) = warnings_for(receiver_positions=along(PLACES, 0.4))
    assert "'west/G3' 4 m from 'west/G1', and the problem 10 m" in spacing
    assert warnings_for(offsets=np.array([20.0, 15.0, 10.0]))
