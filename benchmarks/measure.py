"""What the benchmarks share: timing, peak memory, tables, and where the public data is."""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

import numpy as np

import fusion

warnings.simplefilter("ignore", fusion.FusionWarning)

PUBLIC = Path(os.environ.get("FUSION_PUBLIC_DATA", Path(__file__).parents[2] / "shared" / "data"))
FUSION = [sys.executable, "-m", "fusion"]

# A child inherits its parent's peak memory, so a small parent stands in between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
patience = int(sys.argv[1]) or None
subprocess.run(sys.argv[2:], check=True, stdout=subprocess.DEVNULL, timeout=patience)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def timed(function, repeats=3):
    """The shortest of several runs, in seconds, and what the function returned."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def run_command(command, repeats=3):
    """The shortest time in seconds, and the highest peak memory in MB."""
    return in_turns({"only": command}, repeats)["only"]


def in_turns(commands, repeats, patience=0):
    """The same for several commands by name, which take turns so that a slow spell hits them all.

    A run that takes over `patience` seconds, if that is given, is stopped with a TimeoutError.
    """
    runs = {name: [] for name in commands}
    for _ in range(repeats):
        for name, command in commands.items():
            launch = [sys.executable, "-c", _LAUNCHER, str(patience), *map(str, command)]
            done = subprocess.run(launch, capture_output=True, text=True)
            if done.returncode:
                raise (TimeoutError if "TimeoutExpired" in done.stderr else RuntimeError)(
                    done.stderr
                )
            runs[name].append([float(word) for word in done.stdout.split()])
    unit = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return {
        name: (min(run[0] for run in own), max(run[1] for run in own) / unit)
        for name, own in runs.items()
    }


def table(*header):
    print("\n| " + " | ".join(header) + " |\n" + "|---" * len(header) + "|", flush=True)


def row(*cells):
    texts = [f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells]
    print("| " + " | ".join(texts) + " |", flush=True)


def with_worst(values, worst=min, digits=3):
    return f"{sum(values) / len(values):.{digits}f} ({worst(values):.{digits}f})"


def calibration_error(confidence, right):
    """The mean gap between confidence and accuracy, over ten bins of confidence."""
    gaps = np.bincount((confidence * 9.999).astype(int), confidence - right)
    return np.abs(gaps).sum() / len(right)
