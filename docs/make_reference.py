"""Writes reference.md from the plugins' declarations and the public docstrings."""

import inspect
import re
from pathlib import Path

import fusion
from fusion import registry, testing
from fusion.options import describe_options

INTERFACES = ("Fuser", "Evaluator", "Reader", "Observation", "Context", "Result", "Online")


def about(thing):
    return inspect.cleandoc(thing.__doc__ or "")


def plugin_part(part):
    yield f"### {part.name}"
    yield re.sub(r"Example: (.*)", r"Example: `\1`", about(type(part)))
    supports = ", ".join(sorted(getattr(part, "supports", ())))
    yield (
        f"Takes {', '.join(kind.kind for kind in part.accepts)}."
        + f" Supports {supports}." * bool(supports)
    )
    rows = [
        f"| `{o.name}` | {o.kind} | {'' if o.default is None else o.default} | {o.help} |"
        for o in describe_options(part.Options)
    ]
    if rows:
        yield "\n".join(["| Option | Takes | Default | Meaning |", "|---|---|---|---|", *rows])


def call(name, function):
    signature = inspect.signature(function)
    bare = [
        p.replace(annotation=p.empty) for p in signature.parameters.values() if p.name != "self"
    ]
    return f"{name}{inspect.Signature(bare)}"


def public_name(name, thing):
    yield f"### {name}"
    if inspect.isfunction(thing):
        yield f"`{call(name, thing)}`"
    if not about(thing).startswith(f"{name}("):  # a dataclass's automatic docstring
        yield f"```text\n{about(thing)}\n```" if "\n" in about(thing) else about(thing)
    for method, function in vars(thing).items() if name in INTERFACES else ():
        if inspect.isfunction(function) and not method.startswith("_"):
            yield f"- `{call(method, function)}` {about(function).partition(chr(10))[0]}".rstrip()


def reference():
    parts = ["# Reference", "Made by `python docs/make_reference.py`; edit the docstrings instead."]
    for title, found in (("Methods", registry.fusers()), ("Evaluators", registry.evaluators())):
        parts += [f"## {title}", *(text for part in found for text in plugin_part(part))]
    parts.append("## Python")
    for module, prefix in ((fusion, ""), (testing, "testing.")):
        for name in module.__all__:
            thing = getattr(module, name)
            if inspect.isfunction(thing) or inspect.isclass(thing):
                parts += public_name(prefix + name, thing)
    return "\n\n".join(filter(None, parts)) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("reference.md").write_text(reference(), encoding="utf-8")
