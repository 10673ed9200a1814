"""--register against ANTs' SyN and antsJointFusion: Dice, time, memory and robustness.

It takes about 25 minutes. antspyx holds numpy back, so it runs in an environment of its own. Give
that environment's Python, and after it the names of any parts to run alone:

    python3 -m venv /tmp/ants && /tmp/ants/bin/pip install antspyx
    python benchmarks/registration.py /tmp/ants/bin/python [against_ants two_cores ...]
"""

import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import nibabel as nib
import numpy as np
import psutil
from atlas_speed import SLAB, ants, cpu_seconds, disputed, process_seconds, threads
from measure import FUSION, PUBLIC, row, table, timed, with_worst
from scipy import ndimage
from scipy.spatial.transform import Rotation

import fusion
from fusion import simulate

TARGETS = sorted((PUBLIC / "unregistered").glob("*/target*_scan.nii.gz"))
HIPPOCAMPI = [target for target in TARGETS if target.parent.name == "hippocampus"]
(MOUSE,) = [target for target in TARGETS if target.parent.name == "mouse"]


def label_files(target, most=15):
    return sorted(target.parent.glob("atlas*_labels.nii.gz"))[:most]


def scan_of(labels):
    return labels.with_name(labels.name.replace("_labels", "_scan"))


def dice(result, target):
    truth = target.with_name(target.name.replace("_scan", "_labels"))
    return fusion.score(result, truth, "dice").value


def fuse(target, most=15, **keywords):
    labels = label_files(target, most)
    scans = [scan_of(file) for file in labels]
    return fusion.fuse(labels, scans=scans, target=target, register=True, **keywords)


def command(target, output):
    labels = label_files(target)
    scans = [f"--scans={scan_of(file)}" for file in labels]
    return [*FUSION, "fuse", *labels, *scans, "--target", target, "--register", "-q", "-o", output]


def run_ants(target, labels, output):
    """CPU seconds for registering, for fusing, and for the whole process."""
    script = Path(__file__).with_name("ants_register.py")
    whole, printed = process_seconds([sys.argv[1], script, target, output, *labels])
    registering, fusing = map(float, printed.split())
    return registering, fusing, whole


def against_ants(scratch):
    """One thread. Fusion runs just before ANTs and just after, and its two times are averaged."""
    threads(1)
    ours, theirs = scratch / "ours.nii.gz", scratch / "ants.nii.gz"
    fuse(HIPPOCAMPI[0], most=3)  # This imports the libraries and compiles the kernels.
    table(
        *("Target", "Dice of ANTs", "Dice of Fusion", "ANTs, CPU s", "Fusion, CPU s"),
        *("Fusion's speed", "As whole commands"),
    )
    figures = {}
    for target in TARGETS:
        work = partial(fuse, target, output=ours)
        before = cpu_seconds(work, repeats=1)
        registering, fusing, ants_command = run_ants(target, label_files(target), theirs)
        seconds = (before + cpu_seconds(work, repeats=1)) / 2
        our_command, _ = process_seconds(command(target, ours))
        times = registering + fusing, seconds, ants_command, our_command
        figures[target] = dice(theirs, target), dice(ours, target), *times
        comparison_row(f"{target.parent.name} {target.name[6:8]}", figures[target])
    comparison_row("hippocampus, mean", np.mean([figures[t] for t in HIPPOCAMPI], axis=0))


def comparison_row(name, figures):
    ants_dice, our_dice, ants_work, our_work, ants_command, our_command = figures
    speeds = f"{ants_work / our_work:.1f}×", f"{ants_command / our_command:.1f}×"
    row(name, ants_dice, our_dice, f"{ants_work:.0f}", f"{our_work:.1f}", *speeds)


def choices(scratch):
    threads(2)
    table("Atlases and flags", "Dice on the hippocampi", "Dice on the mouse")
    for name, keywords in {
        "The best 20 of 60": {"most": 60},
        "All 60: `--select 60`": {"most": 60, "select": 60},
        "The first 15: `--registration affine`": {"registration": "affine"},
        "The first 15: `-m vote`": {"method": "vote"},
    }.items():
        hippocampi = [dice(fuse(target, **keywords), target) for target in HIPPOCAMPI]
        mouse = "" if "most" in keywords else dice(fuse(MOUSE, **keywords), MOUSE)
        row(name, with_worst(hippocampi, digits=4), mouse)


def two_cores(scratch):
    """The shortest of three runs on the mouse, in turns."""
    output = scratch / "ours.nii.gz"
    works = {
        "`fusion.fuse`": partial(fuse, MOUSE, output=output),
        "The whole command": partial(subprocess.run, command(MOUSE, output), check=True),
    }
    times = {name: {1: [], 2: []} for name in works}
    for count in [1, 2] * 3:
        threads(count)
        for name, work in works.items():
            times[name][count].append(timed(work, 1)[0])
    table("Work", "One core, s", "Two cores, s", "Speed-up")
    for name, by_count in times.items():
        one, two = min(by_count[1]), min(by_count[2])
        row(name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}×")


def seconds_and_total_memory(arguments):
    """A command's time, and the highest sum of the memory of all its processes, in MB."""
    start = time.perf_counter()
    process = psutil.Popen([str(argument) for argument in arguments])
    peak = 0
    while process.poll() is None:
        try:
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.05)
    if process.returncode:
        raise RuntimeError(f"The command ended with status {process.returncode}.")
    return time.perf_counter() - start, peak / 1e6


def whole_brain(scratch):
    """ANTs' time is scaled from registering one atlas, and from fusing a slab."""
    brain, warped, slab = scratch / "brain", scratch / "warped", scratch / "slab"
    truth = PUBLIC / "parcellations" / "brain-137.nii.gz"
    simulate.volumes(raters=15, truth=truth, unregistered=True, displacement=2).save(brain)
    target, output = brain / "target.nii.gz", scratch / "ours.nii.gz"
    table("Whole brain", "Seconds", "Peak memory, MB", "Dice")
    for count, extra in ((1, []), (2, ["--registered", warped])):
        threads(count)
        seconds, memory = seconds_and_total_memory([*command(target, output), *extra])
        overlap = fusion.score(output, brain / "truth.nii.gz", "dice").value
        row(f"Fusion, {count} cores", round(seconds), round(memory), overlap)

    slab.mkdir()
    for file in (target, *warped.iterdir()):
        nib.save(nib.load(file).slicer[SLAB], slab / file.name)
    share = disputed(slab).sum() / disputed(warped).sum()
    fusing = ants(slab, output)[0] / share
    registering = 15 * run_ants(target, label_files(target, 1), output)[0]
    row("ANTs, one core", round(registering + fusing), "", "")
    print(f"\nANTs: {registering:.0f} s to register, and {fusing:.0f} s to fuse, from {share:.1%}.")


def turned(degrees, scan, labels, rng):
    """Resample an atlas after a turn about a random axis, on a grid that holds it all."""
    axis = rng.normal(size=3)
    turn = Rotation.from_rotvec(np.radians(degrees) * axis / np.linalg.norm(axis)).as_matrix()
    shape = np.ceil(np.abs(turn.T) @ scan.shape).astype(int)
    offset = (np.array(scan.shape) - 1) / 2 - turn @ (shape - 1) / 2
    resample = partial(ndimage.affine_transform, matrix=turn, offset=offset, output_shape=shape)
    return (
        nib.Nifti1Image(resample(scan.get_fdata(dtype="f4"), order=3).clip(min=0), scan.affine),
        nib.Nifti1Image(resample(labels.get_fdata(dtype="f4"), order=0), scan.affine),
    )


def in_header(degrees, distance, scan, labels, rng):
    """Turn an atlas about a random axis and move it in a random direction, in its header alone."""
    axis, direction = (vector / np.linalg.norm(vector) for vector in rng.normal(size=(2, 3)))
    turn = Rotation.from_rotvec(np.radians(degrees) * axis).as_matrix()
    affine = nib.affines.from_matvec(turn, distance * direction) @ scan.affine
    return tuple(nib.Nifti1Image(image.get_fdata(dtype="f4"), affine) for image in (scan, labels))


def with_bias_field(scan, labels, rng):
    """Multiply a scan by a field that runs from 0.67 to 1.5 across it, in a random direction."""
    ramp = np.tensordot(rng.normal(size=3), np.indices(scan.shape), axes=1)
    field = np.exp(0.8 * ((ramp - ramp.min()) / np.ptp(ramp) - 0.5))
    return nib.Nifti1Image((scan.get_fdata() * field).astype("f4"), scan.affine), labels


DISTURBANCES = {
    **{f"Turned by {angle}° in the header": partial(in_header, angle, 0) for angle in (20, 45, 90)},
    **{f"Turned by {angle}° and resampled": partial(turned, angle) for angle in (20, 45, 90)},
    "Moved by 200 mm": partial(in_header, 0, 200),
    "With a bias field": with_bias_field,
}


def robustness(scratch):
    """Every atlas is disturbed, each in its own direction."""
    threads(2)
    usual = {target: dice(fuse(target), target) for target in TARGETS}
    table("Every atlas", "Change in Dice on the hippocampi", "On the mouse", "Named as failed")
    for name, disturb in DISTURBANCES.items():
        rng = np.random.default_rng(0)
        changes = {}
        failed = []
        for target in TARGETS:
            files = label_files(target)
            atlases = [disturb(nib.load(scan_of(file)), nib.load(file), rng) for file in files]
            scans, labels = zip(*atlases, strict=True)
            result = fusion.fuse(labels, scans=scans, target=target, register=True)
            changes[target] = dice(result, target) - usual[target]
            records = result.summary()["registration"]["atlases"].values()
            failed += [record["failure"] is not None for record in records]
        hippocampi = [changes[target] for target in HIPPOCAMPI]
        cells = f"{np.mean(hippocampi):+.3f} ({min(hippocampi):+.3f})", f"{changes[MOUSE]:+.3f}"
        row(name, *cells, f"{sum(failed)} of {len(failed)}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as folder:
        for part in (against_ants, choices, two_cores, whole_brain, robustness):
            if part.__name__ in sys.argv[2:] or len(sys.argv) == 2:
                part(Path(folder))
