"""Studies on several workers, with bad images, killed workers and killed commands."""

import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import LocalCluster

import fusion
from fusion import simulate
from tests.helpers import ROOT, load, rows_of, save, sidecar, strict_json, write_rows

# Its painting step kills the worker on the image with 7 slices: once, or every time.
FATAL = """
import functools, os, pathlib, signal, numpy, fusion

def refine(marker, maps, ratings, posterior):
    if maps.grid.shape[2] == 7 and not (marker and pathlib.Path(marker).exists()):
        if marker:
            pathlib.Path(marker).touch()
        os.kill(os.getpid(), signal.SIGKILL)
    return numpy.zeros(0, int), posterior[:0]

class Fatal(fusion.Fuser):
    name, accepts = "fatal", (fusion.Ratings,)
    def fuse(self, ratings, options, context):
        estimate = context.run("staple", ratings)
        estimate.refine = functools.partial(refine, MARKER)
        return estimate

@fusion.hookimpl
def fusion_fusers():
    return [Fatal()]
"""

CLUSTER = """
import distributed, time
on_loopback = dict(host="127.0.0.1", protocol="tcp", dashboard_address=None)
cluster = distributed.LocalCluster(n_workers=1, processes=False, **on_loopback)
print(cluster.scheduler_address, flush=True)
time.sleep(120)
"""


def study(images=6, shape=(14, 14)):
    rows, truths = [], []
    for n in range(images):
        made = simulate.volumes(raters=3, shape=(*shape, 5 + n), labels=3, seed=n)
        rows += [f"s{n},{r},{save(f'in/s{n}-{r}.nii.gz', a)}" for r, a in made.raters.items()]
        truths.append(f"s{n},{save(f'in/s{n}-truth.nii.gz', made.truth)}")
    write_rows("; ".join(truths), "truths.csv", "image,path")
    return write_rows("; ".join(rows), "study.csv", "image,rater,path")


def contents(folder):
    return {path.name: path.read_bytes() for path in Path(folder).glob("*.nii.gz")}


def stamps(folder):
    return {
        path.name: (path.stat().st_ino, path.stat().st_mtime_ns)
        for path in Path(folder).glob("*.nii.gz")
    }


def local_cluster():
    return LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, silence_logs=60
    )


def test_every_executor_gives_the_same_files(cli):
    simulate.clicks(images=40, raters=12)["clicks"].to_csv("clicks.csv", index=False)
    Path("elsewhere").mkdir()
    with local_cluster() as cluster:
        os.chdir("elsewhere")  # the workers' working folder is not ours
        given = study()
        ways = {
            "serial": [],
            "jobs": ["--jobs", 2],
            "dask": ["--scheduler", cluster.scheduler_address],
        }
        for name, way in ways.items():
            cli("fuse", given, "-o", name, *way)
            cli("fuse", given, "-o", f"{name}-each", "--per-image", "-m", "staple", *way)
            cli("fuse", "../clicks.csv", "-o", f"{name}-found.csv", *way)
            cli("fuse", ROOT / "data/audiovisual/points.csv", "-o", f"{name}-speakers.csv", *way)
        with cluster.get_client() as client:
            fusion.fuse(given, executor=client, output="client")
            assert client.submit(abs, -1).result() == 1
    with ThreadPoolExecutor(2) as threads:
        fusion.fuse(given, executor=threads, output="threads")
    with ProcessPoolExecutor(2, get_context("spawn")) as processes:
        fusion.fuse(given, executor=processes, output="processes")
    assert len(contents("serial")) == 6
    for name in ("jobs", "dask", "client", "threads", "processes"):
        assert contents(name) == contents("serial")
    for name in ("jobs", "dask"):
        assert contents(f"{name}-each") == contents("serial-each")
        for table in ("found", "speakers"):
            assert rows_of(f"{name}-{table}.csv") == rows_of(f"serial-{table}.csv")


@pytest.mark.parametrize("way", ["jobs", "dask"])
def test_a_killed_worker_loses_nothing(install, cli, tmp_path, way):
    install(FATAL.replace("MARKER", repr(str(tmp_path / "killed"))))
    cli("fuse", study(), "-m", "staple", "-o", "serial")
    start = "fuse", "study.csv", "-m", "fatal", "-o", "out"
    if way == "jobs":
        cli(*start, "--jobs", 2)
    else:
        with local_cluster() as cluster:
            cli(*start, "--scheduler", cluster.scheduler_address)
    assert Path("killed").exists() and contents("out") == contents("serial")
    assert not list(Path("out").glob(".fusion-image-*"))


def test_an_image_that_always_kills_its_worker_costs_only_itself(install, cli):
    install(FATAL.replace("MARKER", "None"))
    cli("fuse", study(), "-m", "fatal", "-o", "out", "--jobs", 2, status=3)
    assert list(sidecar("out/fusion.json")["failed"]) == ["s2"] and len(contents("out")) == 5


@pytest.mark.parametrize("way", [[], ["--jobs", 2], ["--per-image"]])
def test_bad_images_are_named_and_cost_only_themselves(cli, way):
    frame = pd.read_csv(study())
    Path("in/s1-rater2.nii.gz").unlink()
    Path("in/s3-rater1.nii.gz").write_bytes(Path("in/s3-rater1.nii.gz").read_bytes()[:90])
    save("in/s4-rater3.nii.gz", np.ones((3, 3, 3)))
    done = cli("fuse", "study.csv", "-o", "out", "--report", "out/report.html", *way, status=3)
    summary = {row[0]: row for row in rows_of("out/summary.csv")}
    for image, cause in (("s1", "does not exist"), ("s3", "truncated"), ("s4", "not on the grid")):
        assert summary[image][1] == "failed" and cause in summary[image][-1] and cause in done.err
    assert len(summary) == 6 and "3 images failed" in Path("out/report.html").read_text()
    frame[frame.image.isin(["s0", "s2", "s5"])].to_csv("good.csv", index=False)
    cli("fuse", "good.csv", "-o", "good", *way)
    assert contents("out") == contents("good")


def test_running_again_redoes_just_what_has_changed(cli):
    def rewritten(*options):
        before = stamps("out")
        cli("fuse", "study.csv", "-o", "out", *options)
        cli("fuse", "study.csv", "-o", fresh := f"fresh{time.monotonic_ns()}", *options)
        assert contents("out") == contents(fresh)
        return sorted(
            name[:2] for name, stamp in stamps("out").items() if before.get(name) != stamp
        )

    study(3)
    assert rewritten("-m", "vote") == ["s0", "s1", "s2"]
    assert rewritten("-m", "vote") == []
    Path("out/s0.nii.gz").write_bytes(b"spoilt")
    assert rewritten("-m", "vote") == ["s0"]
    for rater in (
        "rater1",
        "rater2",
        "rater3",
    ):  # the same patterns and time stamps, in other places
        path = Path(f"in/s1-{rater}.nii.gz")
        old = path.stat()
        save(path, load(path)[::-1])
        os.utime(path, ns=(old.st_atime_ns, old.st_mtime_ns))
    assert rewritten("-m", "vote") == ["s1"]
    for entry in Path("out/.fusion-cache").glob("*.npz"):
        entry.write_bytes(b"damaged")
    assert rewritten("-m", "vote") == []
    assert rewritten("-m", "vote", "--binarize") == ["s0", "s1", "s2"]
    assert rewritten("-m", "staple") == ["s0", "s1", "s2"]
    save("in/s1-rater1.nii.gz", load("in/s1-rater2.nii.gz"))
    assert rewritten("-m", "staple") == ["s0", "s1", "s2"]  # the raters' figures are shared


def test_a_killed_command_is_finished_by_running_it_again(cli):
    cli("fuse", study(30, (40, 40)), "-o", "whole")
    command = subprocess.Popen(
        [sys.executable, "-m", "fusion", "fuse", "study.csv", "-o", "out", "--jobs", "2"]
    )
    while not any(Path("out").glob(".fusion-cache/*.done")) and command.poll() is None:
        time.sleep(0.001)
    command.send_signal(signal.SIGKILL)
    assert command.wait() == -signal.SIGKILL
    time.sleep(1)  # for its workers to notice
    assert not Path("out/fusion.json").exists()
    assert "up to date already" in cli("fuse", "study.csv", "-o", "out").out
    assert contents("out") == contents("whole")
    assert [path.name for path in Path("out").glob(".*")] == [".fusion-cache"]
    assert not any(Path("out").glob(".fusion-cache/tmp*"))


def test_a_second_run_waits_for_a_studys_folder():
    """The first run is held in the middle of its work until the second has said that it waits."""
    given, command = study(3), [sys.executable, "-m", "fusion", "fuse", "study.csv", "-o", "out"]
    second = []

    class Slow(fusion.Fuser):
        name, accepts = "slow", (fusion.Ratings,)

        def fuse(self, ratings, options, context):
            words = [*command, "-m", "vote", "--remap", "1=7", "-q"]
            second.append(subprocess.Popen(words, stderr=subprocess.PIPE, text=True))
            assert "Another run is writing to out" in second[0].stderr.readline()
            return context.run("vote", ratings)

    fusion.fuse(given, Slow(), output="out")
    second[0].communicate()
    assert second[0].returncode == 0
    assert all(7 in load(file) and 1 not in load(file) for file in Path("out").glob("*.nii.gz"))
    assert not any("Another run" in text for text in sidecar("out/fusion.json")["warnings"])


def test_stale_files_are_named_for_as_long_as_they_remain(cli):
    cli("fuse", study(3), "-o", "out")
    fewer = study(2)
    assert ["s2.nii.gz" in cli("fuse", fewer, "-o", "out").err for _ in range(2)] == [True, True]
    Path("out/s2.nii.gz").unlink()
    assert "earlier run" not in cli("fuse", fewer, "-o", "out").err


def test_a_lost_scheduler_gets_one_message():
    with subprocess.Popen(
        [sys.executable, "-c", CLUSTER], stdout=subprocess.PIPE, text=True
    ) as far:
        try:
            words = ["fuse", study(30), "-o", "out", "--scheduler", far.stdout.readline().strip()]
            run = subprocess.Popen(
                [sys.executable, "-m", "fusion", *words, "-q"], stderr=subprocess.PIPE
            )
            while not any(Path("out").glob("*.nii.gz")) and run.poll() is None:
                time.sleep(0.001)
        finally:
            far.kill()
    said = run.communicate()[1].decode().splitlines()
    errors = [line for line in said if not line.startswith("Warning: ")]
    assert run.returncode == 2 and len(errors) == 1
    assert errors[0].startswith("Error: The cluster dropped the work")


def test_scoring_a_study_gives_a_tidy_table(cli, refused):
    result = fusion.fuse(study(3), output="out")
    Path("scores.csv").write_text(cli("score", "out", "--truth", "truths.csv", "-e", "dice").out)
    table = pd.read_csv("scores.csv").set_index(["image", "evaluator", "label"]).value
    each = [fusion.score(f"out/s{n}.nii.gz", f"in/s{n}-truth.nii.gz") for n in range(3)]
    assert len(table) == 9 and table["s1", "dice", "2"] == pytest.approx(
        each[1].breakdown["per_label"][2]
    )
    mean = pytest.approx(np.mean([score.value for score in each]))
    assert fusion.score(result, "truths.csv").value == mean
    assert (
        strict_json(cli("score", "out", "--truth", "truths.csv", "--json").out)["dice"]["value"]
        == mean
    )
    assert "table of image,path" in refused("score", "out", "--truth", "in/s0-truth.nii.gz")


def test_mistakes(refused):
    start = "fuse", study(2), "-o", "out"
    assert "only one of" in refused(*start, "--jobs", 2, "--scheduler", "unused")
    assert "needs an address" in refused(*start, "--scheduler", "")
    assert "cannot use" in refused(*start, "-m", "vote", "--known", "truths.csv")
    Path("summary.csv").write_text("mine")
    assert "did not write it" in refused("fuse", "study.csv", "-o", ".")
