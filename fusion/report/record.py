"""The report's account of the run: convergence, options, and text for a paper."""

from __future__ import annotations

import inspect
import re
from contextlib import suppress

from fusion.core import registry
from fusion.core.errors import FusionError
from fusion.core.result import ResultBase
from fusion.core.text import counted, listed
from fusion.report.page import Listing, Section
from fusion.report.presenter import presenter_of
from fusion.version import __version__

_YEAR = re.compile(r"\((19|20)\d\d\)")


def run_section(result: ResultBase) -> Section:
    steps = f" after {counted(result.iterations, 'iteration')}"
    outcome = f"{result.method} did not converge{steps}, so treat the result with care."
    if result.converged and result.details.get("fixed_rounds"):
        outcome = f"{result.method} ran a fixed number of rounds: {result.iterations:,}."
    elif result.converged and result.iterations:
        outcome = f"{result.method} met its stopping rule{steps}."
    elif result.converged:
        outcome = f"{result.method} needs no iteration."
    run = result.internal.provenance
    rows = [
        ["version", __version__],
        ["method", result.method],
        *([name, str(value)] for name, value in result.options.items() if value is not None),
        ["seed", str(run.seed)],
        ["inputs", listed(run.inputs)],
        *([f"--{name.replace('_', '-')}", str(value)] for name, value in run.flags.items()),
    ]
    return Section(
        "The run",
        [*presenter_of(result).how_read(), outcome, Listing("", ["setting", "value"], rows)],
        [" ".join([*presenter_of(result).remarks(), outcome])],
    )


def methods_section(result: ResultBase) -> Section:
    """From the fuser's docstring: its first line, and the paragraphs that cite a year."""
    summaries, cited = [], []
    for method in result.method.split(", "):  # a study's images may each have their own
        with suppress(FusionError):
            given = result.internal.provenance.fuser
            fuser = given if given and given.name == method else registry.get_fuser(method)
            about = inspect.cleandoc(type(fuser).__doc__ or "")
            first, *rest = (" ".join(paragraph.split()) for paragraph in about.split("\n\n"))
            summaries.append(first)
            cited += [f"Reference: {part}" for part in rest if _YEAR.search(part)]
    whose = (
        f"The answers of {counted(len(result.raters), 'rater')}" if result.raters else "The data"
    )
    settings = ", ".join(f"{k}={v}" for k, v in result.options.items() if v is not None)
    text = f"{whose} were fused with Fusion {__version__}, using the method {result.method}"
    text += f" ({settings}). " if settings else ". "
    return Section("For a methods section", [text + " ".join(summaries), *cited])
