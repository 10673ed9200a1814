"""A Sphinx extension that fills in the parts of the reference that follow from the code.

A page asks for a part with a comment such as `<!-- generated: flags -->`. The part replaces
whatever follows the comment, which is a note for those who read the page in the repository.
"""

import inspect
import re

import typer

import fusion
from fusion import em, nipype, simulate, testing
from fusion.cli.app import build_app
from fusion.core import registry
from fusion.core.options import describe_options

# The reference starts with these public names of `fusion`. Each other name goes in the first group
# whose pattern matches it.
MAIN_NAMES = ["fuse", "agree", "score", "score_all", "compare", "Online"]
PYTHON_GROUPS = {
    "Results": r".*Result|.*Performance|Score|Comparison|Agreement.*",
    "Errors and warnings": r".*Error|.*Warning",
    "For plugins": r"[A-Za-z].*",
}


def table(header, rows):
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header)]
    lines += [[str(cell).replace("|", r"\|") for cell in row] for row in rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def as_markdown(text):
    """Mark the flags in a help text as code, and keep its asterisks from starting emphasis."""
    text = re.sub(r"(?<![\w`-])--[a-z][a-z-]*", r"`\g<0>`", text)
    return text.replace("*", r"\*")


def flags():
    """Yield the paragraphs that list every command's flags."""
    commands = typer.main.get_command(build_app()).commands
    for name in ("fuse", "agree", "score", "compare"):
        yield f"## Flags of {name}"
        yield from command_flags(commands[name], name)
    yield "## Flags of simulate"
    for name, command in commands["simulate"].commands.items():
        yield f"### simulate {name}"
        yield table(["Flag", "Meaning"], map(flag_row, visible_flags(command)))


def visible_flags(command):
    return [
        parameter
        for parameter in command.params
        if parameter.param_type_name == "option" and not parameter.hidden
    ]


def command_flags(command, command_name):
    """Yield a table for each group of a command's flags, as its help groups them."""
    declared = registry.flags()
    shown = visible_flags(command)
    if command_name in ("agree", "compare"):
        yield f"`{command_name}` takes the flags of `fuse` that describe the input, and these:"
        shown = [flag for flag in shown if flag.name not in declared]
        yield table(["Flag", "Meaning"], map(flag_row, shown))
        return

    groups = {}
    for flag in shown:
        row = flag_row(flag)
        if flag.name in declared:
            row[1] += f" *For: {kinds_that_take(flag.name, command_name)}.*"
        groups.setdefault(flag.rich_help_panel or "General", []).append(row)
    for heading, rows in groups.items():
        yield f"### {heading}"
        yield table(["Flag", "Meaning"], rows)


def flag_row(flag):
    """Return a flag's spellings and its help."""
    value = f" {flag.metavar}" if flag.metavar else ""
    spellings = ", ".join(f"`{spelling}{value}`" for spelling in flag.opts)
    meaning = as_markdown(flag.help or "")
    if flag.default is not None and not flag.is_flag:
        meaning += f" The default is {flag.default}."
    return [spellings, meaning]


def kinds_that_take(flag_name, command_name):
    """Name the kinds of input to which a flag applies."""
    kinds = registry.kinds()
    names = [kind.name for kind in kinds if flag_name in registry.flags_of([kind], command_name)]
    return "any input" if len(names) == len(kinds) else ", ".join(names)


def methods():
    """Yield the paragraphs that describe every method and evaluator."""
    yield "## Methods"
    for fuser in registry.fusers():
        yield from description(fuser)
    yield "## Evaluators"
    for evaluator in registry.evaluators():
        yield from description(evaluator)


def description(part):
    """Yield a method's or an evaluator's docstring, its inputs and its options."""
    yield f"### {part.name}"
    text, _, example = inspect.getdoc(part).partition("Example: ")
    yield as_markdown(text)
    if example:
        yield f"```shell\n{example}\n```"

    yield f"**Takes:** {', '.join(accepted.kind for accepted in part.accepts)}."
    if getattr(part, "supports", None):
        supports = ", ".join(sorted(part.supports))
        yield f"**[Supports](plugins.md#what-a-method-supports):** {supports}."

    rows = []
    for option in describe_options(part.Options):
        default = "" if option.default is None else option.default
        rows.append([f"`{option.name}`", option.kind, default, as_markdown(option.help)])
    if rows:
        yield table(["Option", "Takes", "Default", "Meaning"], rows)


def python():
    """Yield an autodoc directive for every public name."""
    yield "## Main functions"
    yield from (autodoc(fusion, name) for name in MAIN_NAMES)
    remaining = [name for name in fusion.__all__ if name not in MAIN_NAMES]
    for heading, pattern in PYTHON_GROUPS.items():
        names = [name for name in remaining if re.fullmatch(pattern, name)]
        remaining = [name for name in remaining if name not in names]
        yield f"## {heading}"
        yield from (autodoc(fusion, name) for name in names)

    for module in (em, simulate, testing, nipype):
        yield f"## {module.__name__}"
        yield inspect.getdoc(module)
        for name in module.__all__:
            if module is nipype:
                yield from nipype_interface(name)
            else:
                yield autodoc(module, name)


def autodoc(module, name):
    """Return the directive that documents one name from its docstring."""
    value = getattr(module, name)
    path = f"{module.__name__}.{name}"
    if name == "hookimpl":  # Its own docstring is pluggy's.
        text = "The decorator that marks a plugin's function as the implementation of a hook."
        directive = f".. py:decorator:: {path}\n\n   {text}"
    elif inspect.isclass(value):
        directive = f".. autoclass:: {path}{'()' if is_made_by_fusion(value) else ''}\n   :members:"
        if not issubclass(value, BaseException):
            directive += f"\n   :inherited-members: {public_bases(value)}"
        directive += "\n   :exclude-members: internal"
        if value.__base__.__name__ in fusion.__all__:
            directive += "\n   :show-inheritance:"
    else:
        directive = f".. autofunction:: {path}"
    return f"```{{eval-rst}}\n{directive}\n```"


def is_made_by_fusion(cls):
    """Say whether users only receive this class, so that its constructor need not be shown."""
    return issubclass(cls, fusion.Result) or cls in (fusion.Comparison, fusion.Context)


def public_bases(cls):
    """Name the bases whose members are documented elsewhere, and so are not repeated."""
    bases = [base.__name__ for base in cls.__mro__[1:] if base.__name__ in fusion.__all__]
    return ", ".join([*bases, "tuple", "object"])


def nipype_interface(name):
    """Yield the tables of a Nipype interface's inputs and outputs."""
    interface = getattr(nipype, name)
    yield f"### {name}"
    yield inspect.getdoc(interface)
    for title, spec in (("Input", interface.input_spec()), ("Output", interface.output_spec())):
        traits = sorted(spec.copyable_trait_names())
        yield table([title, "Meaning"], [(f"`{t}`", spec.trait(t).desc) for t in traits])


def fill_in(app, page_name, source):
    """Replace the end of a page, from its comment on, with the part that the comment asks for."""
    parts = {"flags": flags, "methods": methods, "python": python}
    source[0] = re.sub(
        r"(?s)<!-- generated: (\w+) -->.*", lambda match: "\n\n".join(parts[match[1]]()), source[0]
    )


def setup(app):
    app.connect("source-read", fill_in)
    return {"parallel_read_safe": True}
