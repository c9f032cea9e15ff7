"""Training on a real Dask scheduler with worker processes, all on loopback."""

import os
import socket

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster, get_task_stream

import rbwave
from examples import layers, named, string, train_quietly
from rbwave.cluster import mapper_for
from rbwave.offline import settings
from rbwave.truth.very_weak.very_weak_truth import VeryWeakTruth

pytestmark = pytest.mark.slow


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
    local, make_jobs, widths = train_quietly(problem, 1e-3), VeryWeakTruth.partitions, []
    victim = next(iter(client.run(os.getpid).values()))

    def with_a_kill(count, jobs):
        return count, killing(jobs)

    def killing(jobs):
        for job in jobs:
            widths.append(job.block.modes)
            if len(widths) == 13:
                psutil.Process(victim).kill()
            yield job

    monkeypatch.setattr(VeryWeakTruth, "partitions", lambda *arguments: with_a_kill(*make_jobs(*arguments)))
    assert_same_answers(train_quietly(problem, 1e-3, scheduler=client), local)
    assert len(widths) > 13 and max(widths) <= 20**3 / 16
    client.wait_for_workers(2, timeout=60)
    assert victim not in client.run(os.getpid).values()


def test_an_unreachable_scheduler():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(rbwave.InputError, match="cannot reach a Dask scheduler"):
            rbwave.train(string(), scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")


def test_pieces_train_on_the_workers(client):
    problem = string(medium={"speed": [0.5, 3.0]}, discretization={"cells": 16, "steps": 48, "degree": 3})
    with pytest.MonkeyPatch.context() as patch, get_task_stream(client) as stream:
        patch.setattr(settings, "MAX_SNAPSHOTS", 36)
        remote = train_quietly(problem, 1e-3, scheduler=client)
    assert remote.converged and len(stream.data) == remote.info()["pieces"] > 1
    assert len({task["worker"] for task in stream.data}) == 2 and rbwave.certify(remote, 6).passed


def test_a_stepping_model_is_reduced_on_the_workers(client):
    problem = string(
        domain={"size": [1], "duration": 1, "boundary": "absorbing"}, discretization={"cells": 4, "steps": 8}
    )
    with get_task_stream(client) as stream:
        remote = train_quietly(problem, 1e-3, scheduler=client)
    assert len(stream.data) > 0
    assert remote.query(c=0.93).error_upper == pytest.approx(
        train_quietly(problem, 1e-3).query(c=0.93).error_upper, 1e-5
    )


def test_a_timeout_of_the_job_itself_is_raised(client, monkeypatch):
    def job(item):
        raise TimeoutError("the job's own")

    # Waiting would ask for the workers again and again.
    answers = iter([client.nthreads()] * 3)
    monkeypatch.setattr(client, "nthreads", lambda: next(answers))
    with mapper_for(client) as mapper, pytest.raises(TimeoutError, match="the job's own"):
        list(mapper(job, [1]))
