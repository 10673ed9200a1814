"""Find the habits that make code hard to read and that ruff has no rule for.

Run it with the files or folders to check. It prints a line for each finding, and fails if there
are any. Passing is only a floor: the test of readable code is a reader who is new to it.
"""

import ast
import sys
from collections.abc import Iterator
from pathlib import Path

#: A function with more lines than this needs a docstring.
LONGEST_WITHOUT_DOCSTRING = 15
#: A docstring that opens with one of these gives a reason or a fragment, not what the code does.
FRAGMENT_OPENINGS = frozenset({"For", "Of", "Or", "Those", "As", "So", "With", "Without", "Like"})
#: These names say nothing about what they hold.
VAGUE_NAMES = frozenset({"own"})

Finding = tuple[int, str]
Function = ast.FunctionDef | ast.AsyncFunctionDef


def loop_findings(node: ast.AST) -> Iterator[Finding]:
    """Find loops that stand in for an `if`."""
    if isinstance(node, ast.For | ast.comprehension) and isinstance(node.iter, ast.IfExp):
        yield node.iter.lineno, "This loop runs over a conditional expression. Use an `if`."
    if isinstance(node, ast.For) and isinstance(node.body[-1], ast.Raise | ast.Return):
        can_continue = any(isinstance(inner, ast.Continue) for inner in ast.walk(node))
        if not can_continue:
            yield node.lineno, "This loop always ends on its first turn. Use an `if`."


def expression_findings(node: ast.AST) -> Iterator[Finding]:
    """Find conditional expressions inside each other, and vague names."""
    if isinstance(node, ast.IfExp):
        branches = (node.test, node.body, node.orelse)
        if any(isinstance(branch, ast.IfExp) for branch in branches):
            yield node.lineno, "These conditional expressions are nested. Use `if` and `elif`."
    if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store) and node.id in VAGUE_NAMES:
        yield node.lineno, f"Name '{node.id}' for what it holds."
    if isinstance(node, ast.arg) and node.arg in VAGUE_NAMES:
        yield node.lineno, f"Name '{node.arg}' for what it holds."


def docstring_findings(node: ast.AST) -> Iterator[Finding]:
    """Find long functions without a docstring, and docstrings that open with a fragment."""
    if not isinstance(node, Function | ast.ClassDef | ast.Module):
        return
    line = getattr(node, "lineno", 1)
    docstring = ast.get_docstring(node)
    if docstring:
        if docstring.split()[0].rstrip(",:") in FRAGMENT_OPENINGS:
            yield line, "Begin the docstring by saying what this does."
    elif isinstance(node, Function):
        length = (node.end_lineno or line) - line + 1
        if length > LONGEST_WITHOUT_DOCSTRING:
            yield line, f"{node.name} has {length} lines, so it needs a docstring."


def findings_in(file: Path) -> list[Finding]:
    """Return each finding in one source file, in the order of its lines."""
    findings: list[Finding] = []
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        findings += loop_findings(node)
        findings += expression_findings(node)
        findings += docstring_findings(node)
    return sorted(findings)


def main(paths: list[Path]) -> int:
    """Print the findings in these files and folders, and return the exit status."""
    files: list[Path] = []
    for path in paths:
        files += sorted(path.rglob("*.py")) if path.is_dir() else [path]
    count = 0
    for file in files:
        for line, message in findings_in(file):
            print(f"{file}:{line}: {message}")
            count += 1
    return 1 if count else 0


if __name__ == "__main__":
    sys.exit(main([Path(argument) for argument in sys.argv[1:]]))
