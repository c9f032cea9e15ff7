"""Training on a real Dask scheduler with worker processes, all on loopback."""

import os
import signal
import socket

import numpy as np
import pytest
from distributed import Client, LocalCluster

import rbwave
from examples import layers, named, string, train_quietly
from rbwave.truth.very_weak.truth import VeryWeakTruth


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
        "silence_logs": 50,
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        yield client


def layered_plate():
    return string(
        domain={"size": [1, 1], "duration": 0.5},
        medium=layers(("top", 0.4, 1.0), ("bottom", 0.6, [1.3, 1.5])),
        initial={"velocity": {"shape": "cone", "center": [0.4, 0.3], "radius": 0.3}},
        receiver=[{"name": "deep", "center": [0.5, 0.6]}],
        discretization={"cells": 20, "steps": 20, "degree": 3},
    )


def assert_same_answers(one, other):
    points = {name: np.linspace(*ends, 7) for name, ends in one.parameters.items()}
    assert one.size == other.size
    np.testing.assert_allclose(one.query(**points).norm, other.query(**points).norm, rtol=1e-9)
    np.testing.assert_allclose(one.query(**points).error_upper, other.query(**points).error_upper, rtol=1e-4)


def test_layers_by_address(client):
    remote, local = (train_quietly(layered_plate(), 1e-2, scheduler=each) for each in (client.scheduler.address, None))
    assert_same_answers(remote, local)
    np.testing.assert_allclose(remote.traces(bottom=1.4).values, local.traces(bottom=1.4).values, atol=1e-9)


def test_training_survives_a_killed_worker(client, monkeypatch):
    problem = named("offcentre_3d").with_mesh(20, 20)
    local, make_jobs, widths = train_quietly(problem, 1e-3), VeryWeakTruth.shares, []
    victim = next(iter(client.run(os.getpid).values()))

    def with_a_kill(count, jobs):
        return count, killing(jobs)

    def killing(jobs):
        for job in jobs:
            widths.append(job.block.modes)
            if len(widths) == 13:
                os.kill(victim, signal.SIGKILL)
            yield job

    monkeypatch.setattr(VeryWeakTruth, "shares", lambda *arguments: with_a_kill(*make_jobs(*arguments)))
    assert_same_answers(train_quietly(problem, 1e-3, scheduler=client), local)
    assert len(widths) > 13 and max(widths) <= 20**3 / 16
    client.wait_for_workers(2, timeout=60)
    assert victim not in client.run(os.getpid).values()


def test_an_unreachable_scheduler():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(rbwave.InputError, match="cannot reach a Dask scheduler"):
            rbwave.train(string(), scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")
