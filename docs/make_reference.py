"""Writes what follows from the declarations: reference.md, and the signatures that editors read."""

import dataclasses
import inspect
import re
import subprocess
import sys
import types
import typing
from functools import cached_property
from pathlib import Path

import fusion
from fusion import em, nipype, simulate, testing
from fusion.core import registry
from fusion.core.options import describe_options

ROOT = Path(__file__).parents[1]
MADE_BY = "Made by `python docs/make_reference.py`; edit the declarations and docstrings instead."
STUB_HEADER = f"""# {MADE_BY}
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

from fusion.comparing import Comparison
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Score
from fusion.kinds.images.result import ImageResult
from fusion.kinds.result import Result

"""
SEVERAL_IMAGES = "list[Any] | tuple[Any, ...] | Mapping[str, Any]"


def about(thing):
    text = inspect.cleandoc(thing.__doc__ or "")
    is_automatic = text.startswith(f"{getattr(thing, '__name__', '')}(")  # a dataclass's
    return "" if is_automatic else text


def type_text(hint):
    """The same on every Python: no module names, and unions with bars."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " | ".join(map(type_text, arguments))
    if isinstance(hint, list):
        return f"[{', '.join(map(type_text, hint))}]"
    if origin is typing.Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin is not None:
        return f"{origin.__name__}[{', '.join(map(type_text, arguments))}]"
    special = {None: "None", type(None): "None", ...: "..."}
    text = special.get(hint) or getattr(hint, "__forward_arg__", getattr(hint, "__name__", hint))
    return re.sub(r"\b(np|pd|sparse)\.|'", "", str(text))


def call(name, function):
    signature, parts, is_keyword = inspect.signature(function), [], False
    for p in signature.parameters.values():
        if p.name in ("self", "cls") or p.name.startswith("_"):
            continue
        if p.kind is p.KEYWORD_ONLY and not is_keyword:
            parts.append("*")
        is_keyword |= p.kind in (p.KEYWORD_ONLY, p.VAR_POSITIONAL)
        stars = {p.VAR_POSITIONAL: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        hint = "" if p.annotation is p.empty else f": {type_text(p.annotation)}"
        default = "" if p.default is p.empty else f" = {p.default!r}".replace("<factory>", "...")
        parts.append(stars + p.name + hint + default)
    returns = signature.return_annotation
    is_shown = returns is not signature.empty and not inspect.isclass(function)
    return f"{name}({', '.join(parts)})" + (f" -> {type_text(returns)}" if is_shown else "")


def table(header, rows):
    lines = [" | ".join(str(cell).replace("|", r"\|") for cell in row) for row in (header, *rows)]
    lines.insert(1, " | ".join(["---"] * len(header)))
    return "\n".join(f"| {line} |" for line in lines) if rows else ""


def plugin_part(part):
    yield f"### {part.name}"
    yield re.sub(r"Example: (.*)", r"Example: `\1`", about(type(part)))
    supports = ", ".join(sorted(getattr(part, "supports", ())))
    takes = ", ".join(kind.kind for kind in part.accepts)
    yield f"Takes {takes}." + (f" Supports {supports}." if supports else "")
    rows = [
        (f"`{o.name}`", o.kind, "" if o.default is None else o.default, o.help)
        for o in describe_options(part.Options)
    ]
    yield table(("Option", "Takes", "Default", "Meaning"), rows)


def flag_table():
    def takers(name, command):
        return ", ".join(
            k.name for k in registry.kinds() if name in registry.flags_of([k], command)
        )

    rows = [
        (f"`--{name.replace('_', '-')}`", flag.help, takers(name, "fuse"), takers(name, "score"))
        for name, flag in sorted(registry.flags().items())
    ]
    every = ", ".join(kind.name for kind in registry.kinds())
    rows = [[cell.replace(every, "all") for cell in row] for row in rows]
    return table(("Flag", "Meaning", "For fusing", "For scoring"), rows)


def members(owner):
    """Its own public methods and properties, and those of its private bases."""
    seen = set()
    for base in owner.__mro__:
        is_described = base is not owner and base.__name__ in fusion.__all__
        if is_described or not base.__module__.startswith("fusion."):
            continue
        for name, value in vars(base).items():
            if name.startswith("_") or name in seen:
                continue
            seen.add(name)
            if isinstance(value, property | cached_property):
                getter = value.fget if isinstance(value, property) else value.func
                hint = type_text(inspect.signature(getter).return_annotation)
                yield f"- `{name}: {hint}` {about(getter).partition(chr(10))[0]}".rstrip()
            elif inspect.isroutine(function := getattr(owner, name)):
                yield f"- `{call(name, function)}` {about(function).partition(chr(10))[0]}".rstrip()


def class_attributes(owner):
    """Those with a `#:` comment, which is how a class documents what a subclass may set."""
    source = inspect.getsource(owner)
    for comment, lines in re.findall(r"((?:^    #: .*\n)+)((?:^    \w+: .*\n)+)", source, re.M):
        names = ", ".join(f"`{name}`" for name in re.findall(r"^    (\w+):", lines, re.M))
        yield f"- {names} {' '.join(comment.replace('#:', '').split())}"


def public_name(name, thing):
    yield f"### {name}"
    is_made_by_users = dataclasses.is_dataclass(thing) and not any(
        f.name.startswith("_") and f.default is f.default_factory for f in dataclasses.fields(thing)
    )
    if inspect.isfunction(thing) or is_made_by_users or thing is fusion.Online:
        yield f"`{call(name, thing)}`"
    yield f"```text\n{about(thing)}\n```" if "\n" in about(thing) else about(thing)
    if hasattr(thing, "input_spec"):
        for title, spec in (("Input", thing.input_spec()), ("Output", thing.output_spec())):
            traits = sorted(spec.copyable_trait_names())
            yield table((title, "Meaning"), [(f"`{t}`", spec.trait(t).desc) for t in traits])
    elif inspect.isclass(thing):
        yield "\n".join([*class_attributes(thing), *members(thing)])


def reference():
    parts = ["# Reference", MADE_BY, "## Flags"]
    parts += ["Each is also a Python keyword, with underscores for its hyphens.", flag_table()]
    for title, found in (("Methods", registry.fusers()), ("Evaluators", registry.evaluators())):
        parts += [f"## {title}", *(text for part in found for text in plugin_part(part))]
    for module in (fusion, em, simulate, testing, nipype):
        prefix = "" if module is fusion else module.__name__.removeprefix("fusion.") + "."
        parts.append("## Python" if module is fusion else f"## {module.__name__}")
        parts.append("" if module is fusion else about(module))
        for name in module.__all__:
            if inspect.isfunction(thing := getattr(module, name)) or inspect.isclass(thing):
                parts += public_name(prefix + name, thing)
    return "\n\n".join(filter(None, parts)) + "\n"


def stub():
    def entry(function):
        signature = call(function.__name__, function).replace("PathLike[", "os.PathLike[")
        return f'def {signature}:\n    """{function.__doc__}"""\n'

    fuse = entry(fusion.fuse)
    of_images = fuse.replace("inputs: Any", f"inputs: {SEVERAL_IMAGES}")
    text = f"{STUB_HEADER}@overload\n{of_images.replace('-> Result', '-> ImageResult')}"
    text += f"@overload\n{fuse}" + "".join(
        map(entry, (fusion.score, fusion.score_all, fusion.compare))
    )
    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", "signatures.pyi"]
    return subprocess.run(
        command, input=text, text=True, capture_output=True, check=True, cwd=ROOT
    ).stdout


MADE = {ROOT / "docs" / "reference.md": reference, ROOT / "fusion" / "signatures.pyi": stub}

if __name__ == "__main__":
    for path, make in MADE.items():
        path.write_text(make(), encoding="utf-8")
