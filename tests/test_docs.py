"""Every Python example in the README and the manual runs, and every link there leads somewhere."""

import doctest
import re
from pathlib import Path

import pytest

import eqlpy
import ttutils

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


def name(page):
    return str(page.relative_to(ROOT))


@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=name)
def test_examples(page, tmp_path, monkeypatch, close_figures):
    monkeypatch.chdir(tmp_path)
    names, report = {"__name__": "__main__"}, []
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    for block in BLOCK.findall(page.read_text()):
        if block.startswith(">>>"):
            block = re.sub(r"\n\n+", "\n", block)  # a page shows empty lines of output as they are
            test = doctest.DocTestParser().get_doctest(block, names, name(page), str(page), 0)
            runner.run(test, out=report.append, clear_globs=False)
            names = test.globs
        else:
            exec(compile(block, str(page), "exec"), names)
    assert not report, "".join(report)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    targets = re.findall(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)", BLOCK.sub("", page.read_text()))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_public_name_is_in_the_api_pages():
    listed = {
        name.rpartition(".")[2]
        for page in PAGES
        for name in re.findall("^::: (.*)", page.read_text(), re.MULTILINE)
    }
    assert {*eqlpy.__all__, *ttutils.__all__} - listed == {"datasets"}
