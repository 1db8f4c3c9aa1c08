"""`compare_with_r` agrees on every fit that the manual's examples make."""

import doctest
import functools
import re
from pathlib import Path

import pytest

import eqlpy

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
FITTERS = ("glm", "lm", "glm_nb", "eql", "estimate_variance")
PAGES = [
    page
    for page in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))
    if re.search(rf"\b({'|'.join(FITTERS)})\(", "".join(BLOCK.findall(page.read_text())))
]
NOT_FOR_R = "Python function|Dask table|R has no profile with a model for the dispersion"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_fits_of_a_page(r, page, tmp_path, monkeypatch, close_figures):
    fits = []

    def keeping(function, *args, **kwargs):
        fits.append(function(*args, **kwargs))
        return fits[-1]

    monkeypatch.chdir(tmp_path)
    for name in FITTERS:
        monkeypatch.setattr(eqlpy, name, functools.partial(keeping, getattr(eqlpy, name)))
    scope = {"__name__": "__main__"}
    for block in BLOCK.findall(page.read_text()):
        examples = doctest.DocTestParser().get_examples(block)
        for source in [each.source for each in examples if not each.exc_msg] if examples else [block]:
            exec(source, scope)
    assert fits
    refusals = []
    for fit in fits:
        try:
            eqlpy.assert_agrees_with_r(fit, max_points=5)
        except eqlpy.InputError as error:
            refusals.append(str(error))
    assert [text for text in refusals if not re.search(NOT_FOR_R, text)] == []
