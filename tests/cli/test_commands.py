import re

import pytest

import fusion
from fusion.core import registry
from tests.helpers import ROOT, save_raters, sidecar, strict_json

EXAMPLE = sorted((ROOT / "data" / "volumes").glob("rater*"))


def test_version_methods_and_plugins(cli):
    assert cli("--version").out == f"fusion {fusion.__version__}\n"
    assert all(name in cli("methods").out for name in ("vote", "staple", "surface-dice"))
    assert "max_iter (a whole number; default 1000)" in cli("methods", "staple").out
    assert "beta" in cli("methods", "f-score").out
    assert "labelfuse" in cli("plugins").out


def test_fuse_prints_a_table_json_or_nothing(cli):
    command = "fuse", *EXAMPLE, "-m", "staple", "-o", "out.nii.gz"
    done = cli(*command)
    assert f"{sidecar()['raters']['rater3']['sensitivity']:.4f}" in done.out and not done.err
    assert strict_json(cli(*command, "--json").out) == sidecar()
    assert cli(*command, "--quiet").out == ""


def test_the_iteration_cap_gives_a_result_and_a_warning(cli):
    done = cli("fuse", *EXAMPLE, "-m", "staple", "-p", "max_iter=2", "-o", "out.nii.gz")
    record = sidecar()
    assert (record["converged"], record["iterations"]) == (False, 2)
    assert done.err == f"Warning: {record['warnings'][0]}\n"
    with pytest.warns(fusion.ConvergenceWarning):
        fusion.fuse(EXAMPLE, "staple", max_iter=2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("-m stapel", "Did you mean 'staple"),
        ("-m staple -p maxiter=3", "Did you mean 'max_iter'"),
        ("-m staple -p max_iter=0", "at least 1"),
        ("-m staple -p max_iter=2.5", "whole number"),
        ("-m staple -p tol=nan", "a number"),
        ("-m staple -p prior=flat", "fixed or adaptive"),
        ("-m vote -p tol=1", "no option 'tol'"),
        ("-p undecided=x", "whole number"),
        ("-p tol", "KEY=VALUE"),
        ("-p tol=1 -p tol=2", "twice"),
        ("--remap a=1", "whole numbers"),
        ("--limit size=1", "no limit"),
    ],
)
def test_bad_options_are_refused(refused, flags, cause):
    assert cause in refused("fuse", *EXAMPLE, *flags.split(), "-o", "out.nii.gz")


def test_names_cannot_drive_the_terminal(cli, tmp_path):
    files = save_raters([[0, 1]] * 2)
    (tmp_path / files[0]).rename("[red]\x1b[2Jx.nii.gz")
    out = cli("fuse", "[red]\x1b[2Jx.nii.gz", files[1], "-o", "out.nii").out
    assert "[red]\\x1b[2Jx" in out and "\x1b" not in out


@pytest.mark.parametrize("command", ["", "fuse", "score", "compare", "methods", "simulate volumes"])
def test_the_help_shows_no_python_types(cli, command):
    out = cli(*command.split(), "--help").out
    assert not re.search(r"<(bool|str|list.*)>|[{}]|\.{4}", out)
    assert "[OPTIONS] INPUT..." in out or command not in ("fuse", "compare")


def test_methods_are_listed_under_the_input_that_they_take(cli):
    groups = {}
    for block in cli("methods").out.split("\n\n"):
        heading, *lines = block.splitlines()
        groups[heading] = [line.split()[0] for line in lines]
    assert groups["Methods for any input:"] == ["auto"]
    assert {"vote", "staple"} <= set(groups["Methods for label images and tables of ratings:"])
    assert "oem-dem" in groups["Methods for clicks:"]
    assert groups["Methods for atlases with scans (--target and --scans):"] == [
        "corrective",
        "joint",
    ]
    assert {name for names in groups.values() for name in names} >= {
        fuser.name for fuser in registry.fusers()
    }


def test_the_help_groups_flags_by_task(cli):
    text = cli("fuse", "--help").out
    in_order = ["Choosing the method", "--param", "Writing the result", "--raters"]
    in_order += ["Running a study", "--scheduler", "Reading tables", "--sheet"]
    places = [text.rindex(words) for words in in_order]
    assert places == sorted(places)
    assert "─ Input " not in text  # every built-in flag has a heading for its task
