"""The report's account of the run: convergence, options, and text for a paper."""

from __future__ import annotations

import inspect
import re
from typing import Any

from fusion.core import registry
from fusion.core.errors import FusionError
from fusion.core.flags import as_typed
from fusion.core.result import ResultBase
from fusion.core.text import counted, listed
from fusion.report.page import Listing, Section
from fusion.report.presenter import presenter_of
from fusion.version import __version__

# A paragraph of a fuser's docstring is a reference if it has a year in brackets.
_YEAR = re.compile(r"\((19|20)\d\d\)")


def run_section(result: ResultBase) -> Section:
    """Say how the input was read and how the method stopped, and list the run's settings."""
    presenter = presenter_of(result)
    convergence = _convergence_sentence(result)
    return Section(
        "The run",
        parts=[*presenter.how_read(), convergence, _settings(result)],
        findings=[" ".join([*presenter.remarks(), convergence])],
    )


def _convergence_sentence(result: ResultBase) -> str:
    method = result.method
    iterations = counted(result.iterations, "iteration")
    if not result.converged:
        return f"{method} did not converge after {iterations}, so treat the result with care."
    if result.details.get("fixed_rounds"):
        return f"{method} ran a fixed number of rounds: {result.iterations:,}."
    if result.iterations:
        return f"{method} met its stopping rule after {iterations}."
    return f"{method} needs no iteration."


def _settings(result: ResultBase) -> Listing:
    """List what it takes to repeat the run."""
    provenance = result.internal.provenance
    rows = [["version", __version__], ["method", result.method]]
    rows += [[name, str(value)] for name, value in _options_with_values(result).items()]
    rows += [["seed", str(provenance.seed)], ["inputs", listed(provenance.inputs)]]
    rows += [[as_typed(name), str(value)] for name, value in provenance.flags.items()]
    return Listing("", ["setting", "value"], rows)


def _options_with_values(result: ResultBase) -> dict[str, Any]:
    return {name: value for name, value in result.options.items() if value is not None}


def methods_section(result: ResultBase) -> Section:
    """Write a paragraph for a paper's methods section, and the references to cite.

    The method's summary is the first paragraph of its docstring. Its references are the later
    paragraphs that have a year in brackets.
    """
    summaries = []
    references = []
    for method in result.method.split(", "):  # A study's images may each have their own.
        try:
            summary, *paragraphs = _docstring_paragraphs(result, method)
        except FusionError:  # No fuser of that name is installed.
            continue
        summaries.append(summary)
        references += [f"Reference: {text}" for text in paragraphs if _YEAR.search(text)]
    description = f"{_opening_sentence(result)} {' '.join(summaries)}"
    return Section("For a methods section", [description, *references])


def _docstring_paragraphs(result: ResultBase, method: str) -> list[str]:
    """Return the paragraphs of a method's docstring, each on one line."""
    fuser = result.internal.provenance.fuser  # The one that the user chose need not be installed.
    if not fuser or fuser.name != method:
        fuser = registry.get_fuser(method)
    docstring = inspect.cleandoc(type(fuser).__doc__ or "")
    return [" ".join(paragraph.split()) for paragraph in docstring.split("\n\n")]


def _opening_sentence(result: ResultBase) -> str:
    """Say what was fused, with which version, method and options."""
    if result.raters:
        subject = f"The answers of {counted(len(result.raters), 'rater')}"
    else:
        subject = "The data"
    sentence = f"{subject} were fused with Fusion {__version__}, using the method {result.method}"
    options = [f"{name}={value}" for name, value in _options_with_values(result).items()]
    if options:
        sentence += f" ({', '.join(options)})"
    return f"{sentence}."
