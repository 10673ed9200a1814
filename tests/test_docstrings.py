"""The examples in the docstrings of public names are run, each in an empty folder."""

import doctest
import importlib

import pytest

MODULES = ("fusion", "fusion.em", "fusion.simulate", "fusion.testing")
MAIN_NAMES = """
    fusion.fuse fusion.score fusion.compare fusion.Fuser fusion.ImageResult fusion.StudyResult
    fusion.Online fusion.testing.check_fuser fusion.simulate.volumes fusion.em.fit_confusion
""".split()  # noqa: SIM905


def examples():
    found = {}
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            value = getattr(module, name)
            if callable(value) and name != "hookimpl":
                tests = doctest.DocTestFinder().find(value, f"{module.__name__}.{name}", globs={})
                found |= {test.name: test for test in tests if test.examples}
    return found


EXAMPLES = examples()


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_gives_what_it_shows(name):
    assert doctest.DocTestRunner().run(EXAMPLES[name]).failed == 0


def test_the_main_names_have_examples():
    assert set(MAIN_NAMES) <= EXAMPLES.keys()
