"""Third parties' plugins, installed as a distribution on the path."""

import subprocess
import sys
from pathlib import Path

import pytest

import fusion
from fusion.core import registry
from fusion.kinds.kind import installed_kinds
from tests.helpers import load, write_rows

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

EAGER_KIND = """
import fusion

class Things(fusion.Observation): pass

class Eager(fusion.Kind):
    name, observation, result, precedence = "things", Things, fusion.Result, {precedence}
    def recognises(self, inputs): return True
    def read(self, inputs): raise fusion.InputError("mine now")

@fusion.hookimpl
def fusion_kinds(): return [Eager()]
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


@pytest.mark.parametrize("named", ["fusion_fusers", "First"])
def test_an_entry_point_that_names_no_module_gets_a_warning(install, cli, named):
    install(fuser_source())
    entry = f"[fusion.plugins]\nextra = theirs:{named}"
    Path("theirs-1.0.dist-info/entry_points.txt").write_text(entry)
    warning = cli("plugins").err
    assert "'extra' implements no hook" in warning and "name the module, theirs," in warning


def test_a_module_with_no_hook_gets_a_warning(install, cli):
    install("import fusion")
    assert "'extra' implements no hook" in cli("plugins").err


@pytest.mark.parametrize(("precedence", "is_theirs"), [(0, True), (39, True), (41, False)])
def test_a_plugins_kind_takes_its_place_among_the_built_in_ones(install, precedence, is_theirs):
    """Tables of ratings are asked at 40, as they were when plugins could first rely on that."""
    install(EAGER_KIND.format(precedence=precedence))
    table = write_rows("i,ann,a; i,bo,a")
    if is_theirs:
        with pytest.raises(fusion.InputError, match="mine now"):
            fusion.fuse(table)
    else:
        assert fusion.fuse(table).labels.tolist() == ["a"]


def test_our_own_methods_share_no_name():
    """Looking a method up stops at the first of our plugins that has it."""
    names = [fuser.name for fuser in registry.fusers()]
    assert len(set(names)) == len(names)


def test_each_built_in_kind_is_what_its_declaration_says():
    """The flags of extra outputs come from `output_help`, so that no result need be imported."""
    explained = {name for declared in registry.kinds() for name in declared.output_help}
    for declared, kind in zip(registry.kinds(), installed_kinds(), strict=True):
        assert isinstance(kind, type(declared)) and kind.precedence == declared.precedence
        assert set(kind.result.extra_outputs) <= explained | {"raters"}


def test_names_that_are_imported_on_their_own_are_the_public_ones():
    script = """
import fusion
early = {name: getattr(fusion, name) for names in fusion._COMMON_NAMES.values() for name in names}
import fusion.public
assert all(getattr(fusion.public, name) is value for name, value in early.items())
"""
    subprocess.run([sys.executable, "-c", script], check=True)
