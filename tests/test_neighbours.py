"""rbwave beside other libraries, other threads and a container's limits."""

import os
import stat
import subprocess
import sys
import threading
from types import SimpleNamespace
from unittest import mock

import h5py
import pytest
from pymor.core.exceptions import InversionError
from threadpoolctl import threadpool_info, threadpool_limits

import rbwave
from examples import PROBLEMS, string, string_model
from rbwave import machine
from rbwave.files import atomic_path


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_model_that_is_open_in_h5py_loads(tmp_path, mode):
    string_model().save(tmp_path / "model.h5")
    with h5py.File(tmp_path / "model.h5", mode):
        model = rbwave.load(tmp_path / "model.h5")
        assert model.query(c=1).norm == string_model().query(c=1).norm
        assert model.field(c=1).grid([0.5], [0.5]) == string_model().field(c=1).grid([0.5], [0.5])


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX permissions")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o440])
def test_a_replaced_file_keeps_its_mode(tmp_path, mode):
    path = tmp_path / "private.txt"
    path.touch()
    path.chmod(mode)
    with atomic_path(path) as temporary:
        assert temporary.stat().st_mode & 0o077 & ~mode == 0
        temporary.write_text("new")
    assert (stat.S_IMODE(path.stat().st_mode), path.read_text()) == (mode, "new")


def overlap(setting, look):
    """Another thread enters first and leaves first. Returns the state inside both, inside the second, and after."""
    entered, leave = threading.Event(), threading.Event()

    def first():
        with setting():
            entered.set()
            leave.wait()

    other = threading.Thread(target=first)
    other.start()
    entered.wait()
    with setting():
        both = look()
        leave.set()
        other.join()
        second = look()
    return both, second, look()


def test_a_shared_setting_lasts_until_the_last_thread_leaves():
    state = {"level": "loud"}
    quiet = machine.SharedSetting(lambda: mock.patch.dict(state, level="quiet"))
    assert overlap(quiet, lambda: state["level"]) == ("quiet", "quiet", "loud")


def test_blas_is_restored_after_two_threads(monkeypatch):
    state = {"threads": 8}
    blas = SimpleNamespace(limit=lambda limits, **more: mock.patch.dict(state, threads=limits))
    monkeypatch.setattr(machine, "_blas", lambda: blas)
    assert overlap(machine.serial_blas, lambda: state["threads"])[::2] == (1, 8)


def test_blas_is_limited_and_restored():
    def threads():
        return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}

    with threadpool_limits(2, "blas"):
        before = threads()
        with machine.serial_blas():
            assert threads() <= {1}
        assert threads() == before


@pytest.mark.slow
def test_disabling_numba_gives_one_line():
    command = [sys.executable, "-m", "rbwave", "solve", str(PROBLEMS / "pulse_1d.toml"), "c=1"]
    done = subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True)
    assert done.returncode == 2 and done.stderr.count("\n") == 1 and "unset NUMBA_DISABLE_JIT" in done.stderr


def test_warnings_point_at_the_caller():
    solver = rbwave.solver("pcg-sylvester", stopping="backward", tolerance=0.5)
    with pytest.warns(rbwave.RbwaveWarning) as caught:
        rbwave.solve(string(), c=1, solver=solver)
        rbwave.discretize(string(), solver).solve(1.0)
    assert len({warning.lineno for warning in caught}) == 2
    assert {warning.filename for warning in caught} == {__file__}


def test_a_failed_solve_is_pymors_error_too():
    fom = rbwave.discretize(string(), rbwave.solver("pcg-sylvester", max_iterations=2))
    with pytest.raises(InversionError, match="did not converge") as caught:
        fom.solve(1.0)
    assert isinstance(caught.value, rbwave.ConvergenceError) and len(caught.value.residuals) == 2


V2 = "30 20 0:26 / {root} rw - cgroup2 cgroup2 rw\n"
V1 = (
    "31 20 0:27 /docker/a {root}/cpu,cpuacct rw shared:9 - cgroup cgroup rw,cpu,cpuacct\n"
    "32 20 0:28 /docker/a {root}/memory rw - cgroup cgroup rw,memory\n"
)


@pytest.mark.parametrize(
    ("mounts", "groups", "files", "cores", "memory"),
    [
        (V2, "0::/\n", {"cpu.max": "150000 100000", "memory.max": "1000"}, 2, 1000),
        (V2, "0::/\n", {"cpu.max": "max 100000", "memory.max": "max"}, 64, None),
        (
            V2,
            "0::/job/step\n",
            {"job/cpu.max": "300 100", "job/step/cpu.max": "500 100", "job/memory.max": "9", "other/memory.max": "5"},
            3,
            9,
        ),
        (
            V1,
            "4:cpu,cpuacct:/docker/a\n3:memory:/docker/a/b\n",
            {
                "cpu,cpuacct/cpu.cfs_quota_us": "20000",
                "cpu,cpuacct/cpu.cfs_period_us": "100000",
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/b/memory.limit_in_bytes": "77",
            },
            1,
            77,
        ),
        (
            V1,
            "4:cpu,cpuacct:/\n",
            {"cpu,cpuacct/cpu.cfs_quota_us": "-1", "cpu,cpuacct/cpu.cfs_period_us": "1"},
            64,
            None,
        ),
        ("nonsense\n", "nonsense\n", {}, 64, None),
    ],
)
def test_a_containers_quotas(tmp_path, monkeypatch, mounts, groups, files, cores, memory):
    monkeypatch.setattr(os, "sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(machine, "_PROCESS", tmp_path / "none")
    unlimited = machine.memory_limit()
    for name, text in (files | {"mountinfo": mounts.format(root=tmp_path), "cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    assert (machine.thread_count(), machine.memory_limit()) == (cores, memory or unlimited)
