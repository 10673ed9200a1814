"""Third parties' plugins, installed as a distribution on the path."""

import pytest

import fusion
from tests.helpers import load

FIRST_RATER = """
import numpy as np, fusion

class First(fusion.Fuser):
    "Believe the first rater."
    name = {name!r}
    accepts = (fusion.Ratings,)

    def fuse(self, ratings, options, context):
        chosen = np.eye(len(ratings.classes))[ratings.label[ratings.starts[:-1]]]
        return {returned}

@fusion.hookimpl
def fusion_fusers():
    return [First()]
"""


def fuser_source(name="first", returned="fusion.LabelEstimate(chosen)"):
    return FIRST_RATER.format(name=name, returned=returned)


def test_a_fuser_of_ratings_runs_on_images(install, cli):
    cli("fuse", *install(fuser_source()), "-m", "first", "-o", "out.nii")
    assert load("out.nii").ravel().tolist() == [0, 7, 7]
    assert "Believe the first rater." in cli("methods").out


@pytest.mark.parametrize(
    "source",
    [
        "import absent_library",
        "raise SystemExit(1)",
        "import fusion\n@fusion.hookimpl\ndef fusion_fusers(): return [len]",
        "import fusion\n@fusion.hookimpl\ndef fusion_fuser(): return []",
    ],
)
def test_a_broken_plugin_is_reported_and_skipped(install, cli, source):
    assert "Skipped the plugin 'extra'" in cli("fuse", *install(source), "-o", "out.nii").err
    assert "FAILED" in cli("plugins").out


def test_one_name_from_two_plugins_is_an_error(install, cli, refused):
    files = install(fuser_source("vote"))
    message = refused("fuse", *files, "-m", "vote", "-o", "out.nii")
    assert "theirs 1.0" in message and "labelfuse" in message
    cli("fuse", *files, "-m", "staple", "-o", "out.nii")


@pytest.mark.parametrize(
    "returned",
    [
        "chosen",
        *(
            f"fusion.LabelEstimate({bad})"
            for bad in ("chosen * 2", "chosen[1:]", "chosen * np.nan")
        ),
    ],
)
def test_an_invalid_estimate_is_the_plugins_fault(install, returned):
    with pytest.raises(fusion.PluginError, match="first returned"):
        fusion.fuse(install(fuser_source(returned=returned)), "first")
