"""Every public function says what it takes, what it returns and where it comes from, and the manual stays short."""

import inspect
import re
from pathlib import Path

import pytest

import eqlpy
import ttutils

ROOT = Path(__file__).parents[1]
MOST_WORDS = 26_700
PUBLIC = {name: getattr(package, name) for package in (eqlpy, ttutils) for name in package.__all__}
PUBLIC |= {"datasets.load": eqlpy.datasets.load, "datasets.names": eqlpy.datasets.names}
FUNCTIONS = {name: each for name, each in PUBLIC.items() if callable(each) and not inspect.isclass(each)}


def sections(function):
    """Return the text under each heading of a numpy-style docstring."""
    _, *pieces = re.split(r"^(\w[\w ]*)\n-{3,}$", inspect.getdoc(function) or "", flags=re.MULTILINE)
    return dict(zip(pieces[::2], pieces[1::2], strict=True))


def unexplained(function):
    """Return the arguments that the section Parameters does not mention."""
    words = set(re.findall(r"\w+", sections(function).get("Parameters", "")))
    return [name for name in inspect.signature(function).parameters if name not in words]


def test_the_functions_of_both_packages_are_found():
    assert {"glm", "summary", "poisson", "check", "plotAndSave"} <= set(FUNCTIONS)


def test_an_argument_that_only_an_example_names_is_unexplained():
    def scaled(x, by):
        """Multiply.

        Parameters
        ----------
        x
            A number.

        Examples
        --------
        scaled(1, by=2)
        """

    assert list(sections(scaled)) == ["Parameters", "Examples"]
    assert unexplained(scaled) == ["by"]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_has_its_result_its_source_and_its_arguments(name):
    found = sections(FUNCTIONS[name])
    assert [heading for heading in ("Returns", "References") if not found.get(heading, "").strip()] == []
    assert unexplained(FUNCTIONS[name]) == []


def test_the_manual_stays_short():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    assert sum(len(page.read_text(encoding="utf-8").split()) for page in pages) <= MOST_WORDS
