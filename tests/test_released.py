"""What a release offered and stored goes on working.

`python -m tests.test_released NAME` adds the installed version's surface to tests/samples.
"""

import dataclasses
import importlib
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fusion
from fusion.core import registry
from tests.helpers import SAMPLES, whole_confusion

MODULES = ("fusion", "fusion.em", "fusion.simulate", "fusion.testing", "fusion.nipype")
MADE_BY_THE_CORE = ("ImageResult", "TableResult", "StudyResult")


def parameters(name, function):
    """Each by its place and by its keyword. One that must be given is marked with `!`."""
    try:
        listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    except (TypeError, ValueError):
        return
    for place, p in enumerate(listed):
        if p.name.startswith("_") or p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD):
            continue
        yield f"{name}({p.name if p.kind is p.KEYWORD_ONLY else f'{place}:{p.name}'})"
        if p.default is p.empty:
            yield f"{name}({p.name})!"


def surface():
    for module in map(importlib.import_module, MODULES):
        for short in module.__all__:
            yield (name := f"{module.__name__}.{short}")
            value = getattr(module, short)
            if hasattr(value, "input_spec"):
                for spec in (value.input_spec(), value.output_spec()):
                    yield from (f"{name}.{trait}" for trait in spec.copyable_trait_names())
                continue
            if callable(value) and short not in MADE_BY_THE_CORE:
                yield from parameters(name, value)
            if inspect.isclass(value) and not issubclass(value, BaseException):
                for member in {*dir(value), *getattr(value, "__dataclass_fields__", ())}:
                    if not member.startswith("_"):
                        yield f"{name}.{member}"
                        if inspect.isroutine(routine := getattr(value, member, None)):
                            yield from parameters(f"{name}.{member}", routine)
    for part in (*registry.fusers(), *registry.evaluators()):
        yield part.name
        yield from (f"{part.name} -p {field.name}" for field in dataclasses.fields(part.Options))
    for command in ("fuse", "score", "compare"):
        words = [sys.executable, "-m", "fusion", command, "--help"]
        text = subprocess.check_output(words, text=True, env={**os.environ, "COLUMNS": "250"})
        yield from (f"{command} {flag}" for flag in re.findall(r"(?<![\w-])--?[a-z][a-z-]*", text))


def test_nothing_that_was_released_is_gone_or_newly_required():
    now, samples = set(surface()), list(SAMPLES.glob("surface-*.txt"))
    assert samples
    for sample in samples:
        then = set(sample.read_text().splitlines())
        assert not {line for line in then - now if not line.endswith("!")}
        assert not {
            line for line in now - then if line.endswith("!") and line.split("(")[0] in then
        }


def test_a_stored_sidecar_is_still_a_rater_prior():
    stored = json.loads((SAMPLES / "sidecar-v1-image.json").read_text())
    images = dict.fromkeys(stored["raters"], np.array(stored["classes"] * 2))
    result = fusion.fuse(images, "stapler", rater_prior=SAMPLES / "sidecar-v1-image.json")
    assert set(stored) <= set(result.sidecar())
    for name, figures in stored["raters"].items():
        counts = np.array(figures["confusion"]) * np.c_[figures["evidence"]]
        counts += 2 * np.eye(len(counts))
        expected = counts / counts.sum(axis=1, keepdims=True)
        assert result.raters[name].confusion == pytest.approx(expected, abs=0.05)
        assert set(figures) <= set(result.sidecar()["raters"][name])


def test_a_stored_sparse_sidecar_is_still_a_rater_prior():
    sample = SAMPLES / "sidecar-v2-image.json"
    stored = json.loads(sample.read_text())
    images = dict.fromkeys(stored["raters"], np.array(stored["classes"]))
    result = fusion.fuse(images, "stapler", rater_prior=sample)
    for name, figures in stored["raters"].items():
        counts = whole_confusion(figures) * np.c_[figures["evidence"]] + np.eye(len(images[name]))
        expected = counts / counts.sum(axis=1, keepdims=True)
        np.testing.assert_allclose(result.raters[name].confusion, expected, atol=1e-3)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_online_state_is_written_back_whole(version):
    sample = SAMPLES / f"online-state-v{version}.json"
    fusion.Online.load(sample).save("again.json")
    stored, again = (json.loads(path.read_text()) for path in (sample, Path("again.json")))
    assert again == stored


if __name__ == "__main__":
    (SAMPLES / f"surface-{sys.argv[1]}.txt").write_text("\n".join(sorted(set(surface()))) + "\n")
