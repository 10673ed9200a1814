"""joint and auto against antsJointFusion: labels, Dice, time and memory. About 12 minutes.

antspyx holds numpy back, so it runs in an environment of its own. Give that environment's Python:

    python3 -m venv /tmp/ants && /tmp/ants/bin/pip install antspyx
    python benchmarks/atlas_speed.py /tmp/ants/bin/python
"""

import os
import resource
import subprocess
import sys
import tempfile
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
from measure import FUSION, PUBLIC, row, run_command, table, timed

import fusion
from fusion import simulate

CASES = sorted((PUBLIC / "atlases").iterdir())
SLAB = np.s_[:, 100:118, 80:98]


def threads(count):
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(count)


def voxels(path):
    return np.asanyarray(nib.load(path).dataobj)


def label_files(folder):
    return sorted(folder.glob("atlas*_labels.nii.gz"))


def disputed(folder):
    first, *rest = map(voxels, label_files(folder))
    return np.any([labels != first for labels in rest], axis=0)


def fuse(folder, method, output):
    scans, target = str(folder / "atlas*_scan.nii.gz"), folder / "target.nii.gz"
    return fusion.fuse(label_files(folder), method, scans=scans, target=target, output=output)


def command(folder, method, output):
    scans = ["--scans", folder / "atlas*_scan.nii.gz", "--target", folder / "target.nii.gz"]
    return [*FUSION, "fuse", *label_files(folder), *scans, "-m", method, "-o", output]


def cpu_seconds(function, repeats=3):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def process_seconds(arguments, **environment):
    """A whole process's CPU time, and what it printed."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    done = subprocess.run(arguments, check=True, capture_output=True, env=os.environ | environment)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime, done.stdout


def ants(folder, output):
    """CPU seconds from files to labels, and for the whole process."""
    script = Path(__file__).with_name("ants_joint.py")
    whole, printed = process_seconds([sys.argv[1], script, folder, output])
    return float(printed), whole


def against_ants(scratch):
    threads(1)
    ours, theirs = scratch / "ours.nii.gz", scratch / "ants.nii.gz"
    table(
        *("Case", "ANTs' label", "Dice: ANTs", "joint", "auto", "ANTs, s", "joint", "auto"),
        *("As commands: joint", "auto"),
    )
    for folder in CASES:
        truth, (work, whole) = folder / "truth.nii.gz", ants(folder, theirs)
        is_same = fuse(folder, "joint", ours).labels == voxels(theirs)
        dice, speeds, commands = [fusion.score(theirs, truth, "dice").value], [], []
        for method in ("joint", "auto"):
            dice.append(fusion.score(fuse(folder, method, ours), truth, "dice").value)
            speeds.append(work / cpu_seconds(partial(fuse, folder, method, ours)))
            runs = [process_seconds(command(folder, method, ours))[0] for _ in range(3)]
            commands.append(whole / min(runs))
        ratios = [f"{ratio:.0f}×" for ratio in (*speeds, *commands)]
        share = f"{is_same[disputed(folder)].mean():.2%}"
        row(folder.name, share, *(f"{value:.4f}" for value in dice), f"{work:.1f}", *ratios)


def first_run(scratch):
    table("Method", "Compiling on the first run, CPU s")
    for method in ("joint", "auto"):
        run, cache = command(CASES[0], method, scratch / "ours.nii.gz"), str(scratch / method)
        cold, warm = (process_seconds(run, NUMBA_CACHE_DIR=cache)[0] for _ in range(2))
        row(method, f"{cold - warm:.1f}")


def whole_brain(scratch):
    brain, slab, output = scratch / "brain", scratch / "slab", scratch / "ours.nii.gz"
    truth = PUBLIC / "parcellations" / "brain-137.nii.gz"
    files = simulate.volumes(raters=15, truth=truth, scans=True).save(brain)
    slab.mkdir()
    for file in files:
        nib.save(nib.load(file).slicer[SLAB], slab / file.name)
    in_brain, in_slab = disputed(brain).sum(), disputed(slab).sum()
    scaled = ants(slab, scratch / "ants.nii.gz")[0] * in_brain / in_slab
    print(f"\n{in_brain:,} disputed voxels. ANTs, scaled from {in_slab:,}: {scaled:,.0f} s.")
    table("Whole brain", "One thread, s", "Two threads, s", "Peak MB")
    for method in ("joint", "auto"):
        runs = []
        for count in (1, 2):
            threads(count)
            runs.append(run_command(command(brain, method, output), repeats=2))
        row(method, *(f"{seconds:.1f}" for seconds, _ in runs), round(max(mb for _, mb in runs)))


def two_threads(scratch):
    """Beside work that shares nothing, which shows what the machine's second core is worth."""
    noise = np.random.default_rng(0).integers(16, size=1 << 20, dtype=np.uint8)

    def control():
        with ThreadPoolExecutor(int(os.environ["OMP_NUM_THREADS"])) as pool:
            list(pool.map(zlib.compress, [noise] * 16))

    table("Work", "Speed-up on two threads")
    works = {f.name: partial(fuse, f, "joint", scratch / "o.nii.gz") for f in (CASES[0], CASES[-1])}
    times = {name: {1: [], 2: []} for name in (*works, "control")}
    for count in [1, 2] * 8:
        threads(count)
        for name, work in {**works, "control": control}.items():
            times[name][count].append(timed(work, 1)[0])
    for name, own in times.items():
        row(name, f"{min(own[1]) / min(own[2]):.2f}×")


def growth():
    """The first case, repeated in space and in atlases, so that the share disputed stays."""
    threads(1)
    labels = [voxels(file) for file in label_files(CASES[0])]
    scans = [voxels(file) for file in sorted(CASES[0].glob("atlas*_scan.nii.gz"))]
    target = voxels(CASES[0] / "target.nii.gz")

    def seconds(method, tiles, copies):
        def tiled(images):
            return [np.tile(image, tiles) for image in images]

        given = {"scans": tiled(scans) * copies, "target": tiled([target])[0]}
        atlases = tiled(labels) * copies
        return cpu_seconds(lambda: fusion.fuse(atlases, method, **given))

    table("Method", "Ten times the voxels", "Twice the atlases")
    for method in ("joint", "auto"):
        usual = seconds(method, (1, 1, 2), 1)
        more = seconds(method, (5, 2, 2), 1), seconds(method, (1, 1, 2), 2)
        row(method, *(f"{time / usual:.1f}×" for time in more))


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        for part in (against_ants, first_run, two_threads, whole_brain):
            part(Path(folder))
    growth()
