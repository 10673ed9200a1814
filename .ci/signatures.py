"""Write fusion/signatures.pyi, from which editors learn the keywords of `fuse`, `score` and so on.

Those keywords are the flags that the kinds of input declare, so they exist only at run time. Run
this script after you change a flag, or the docstring of one of these functions.
"""

import inspect
import re
import subprocess
import sys
import types
import typing
from pathlib import Path

import fusion

ROOT = Path(__file__).parents[1]
STUB = ROOT / "fusion" / "signatures.pyi"
HEADER = """# Made by `python .ci/signatures.py`; edit the declarations and docstrings instead.
import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, overload

from fusion.agreeing import Agreement
from fusion.comparing import Comparison
from fusion.core.fuser import Fuser
from fusion.core.interfaces import Score
from fusion.kinds.images.result import ImageResult
from fusion.kinds.result import Result

"""
SEVERAL_IMAGES = "list[Any] | tuple[Any, ...] | Mapping[str, Any]"


def type_text(hint):
    """Write a type as source code, in a form that is the same on every version of Python."""
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (typing.Union, types.UnionType):
        return " | ".join(map(type_text, arguments))
    if isinstance(hint, list):
        return f"[{', '.join(map(type_text, hint))}]"
    if origin is typing.Literal:
        return f"Literal[{', '.join(map(repr, arguments))}]"
    if origin is not None:
        return f"{origin.__name__}[{', '.join(map(type_text, arguments))}]"
    if hint is None or hint is types.NoneType:
        return "None"
    if hint is ...:
        return "..."
    name = getattr(hint, "__forward_arg__", None) or getattr(hint, "__name__", hint)
    return re.sub(r"\b(np|pd|sparse)\.|'", "", str(name))


def parameter_text(parameter):
    """Write a parameter as source code, with its type and its default."""
    text = f"{parameter.name}: {type_text(parameter.annotation)}"
    if parameter.kind is parameter.VAR_KEYWORD:
        return f"**{text}"
    if parameter.default is not parameter.empty:
        return f"{text} = {parameter.default!r}"
    return text


def definition(function):
    """Write a function's signature and docstring as source code."""
    signature = inspect.signature(function)
    parts = []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in parts:
            parts.append("*")
        parts.append(parameter_text(parameter))
    parameters = ", ".join(parts).replace("PathLike[", "os.PathLike[")
    returns = type_text(signature.return_annotation)
    return f'def {function.__name__}({parameters}) -> {returns}:\n    """{function.__doc__}"""\n'


def stub_text():
    """Return what the stub file should hold."""
    fuse = definition(fusion.fuse)
    fuse_images = fuse.replace("inputs: Any", f"inputs: {SEVERAL_IMAGES}")
    fuse_images = fuse_images.replace("-> Result", "-> ImageResult")
    text = f"{HEADER}@overload\n{fuse_images}@overload\n{fuse}"
    text += "".join(map(definition, (fusion.score, fusion.score_all, fusion.compare, fusion.agree)))

    command = [sys.executable, "-m", "ruff", "format", "--stdin-filename", STUB.name]
    formatted = subprocess.run(
        command, input=text, text=True, capture_output=True, check=True, cwd=ROOT
    )
    return formatted.stdout


if __name__ == "__main__":
    STUB.write_text(stub_text(), encoding="utf-8")
