"""What differs on Dask: it tries a piece of work several times itself, and workers come and go."""

import os
import threading
import warnings
from functools import partial
from pathlib import Path

import dask
import numpy as np
from distributed import LocalCluster

import fusion
from fusion.core import executors
from tests.helpers import save, write_rows


def cluster(workers=1, **settings):
    on_loopback = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 60}
    return LocalCluster(n_workers=workers, threads_per_worker=1, **on_loopback, **settings)


def study():
    rows = [
        f"s{n},{rater},{save(f's{n}{rater}.nii', np.ones((4 + n, 4, 4)))}"
        for n in range(2)
        for rater in "ab"
    ]
    return write_rows("; ".join(rows), header="image,rater,path")


def fatal_fuser(most_deaths):
    """A vote whose refine kills the worker on image s1, up to so many times."""
    deaths = Path("deaths").absolute()
    deaths.write_text("")

    def refine(log, maps, ratings, posterior):
        if maps.name == "s1" and log.stat().st_size < most_deaths:
            log.write_text(log.read_text() + "x")
            os._exit(1)
        return np.zeros(0, int), posterior[:0]

    class Fatal(fusion.Fuser):
        name, accepts = "fatal", (fusion.Ratings,)

        def fuse(self, ratings, options, context):
            posterior = context.run("vote", ratings).posterior
            return fusion.LabelEstimate(posterior, refine=partial(refine, deaths))

    return Fatal()


def test_a_piece_is_tried_alone_once_and_afresh():
    """With no retries of Dask's own, each try kills exactly one worker."""
    no_retries = dask.config.set({"distributed.scheduler.allowed-failures": 0})
    with no_retries, cluster() as running, running.get_client() as client:
        result = fusion.fuse(study(), fatal_fuser(1), executor=client.get_executor(), output="a")
        assert not result.failed and Path("deaths").read_text() == "x"
        result = fusion.fuse(study(), fatal_fuser(99), executor=client, output="b")
        assert list(result.failed) == ["s1"] and Path("deaths").read_text() == "xx"


def test_waiting_for_a_cluster_with_no_worker_is_announced(monkeypatch):
    monkeypatch.setattr(executors, "_CLUSTER_CHECK_INTERVAL", 0.05)
    with cluster(0, processes=False, protocol="tcp") as running, running.get_client() as client:
        messages = []

        def add_a_worker(message, *_):
            messages.append(str(message))
            if "no worker left" in str(message):
                threading.Thread(target=running.scale, args=(1,)).start()

        with warnings.catch_warnings():
            warnings.simplefilter("always", fusion.FusionWarning)
            warnings.showwarning = add_a_worker
            result = fusion.fuse(study(), "vote", executor=client, output="out")
    assert "The cluster has no worker left. Waiting for one." in messages
    assert result.images == ("s0", "s1") and not result.warnings
