"""The calls that a guide suggests in its running text work on the objects of its examples."""

import ast
import doctest
import re
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[1] / "docs"
BLOCK = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)


@pytest.mark.filterwarnings("ignore:The interactions of .* are left out")  # as the page says of termplot
@pytest.mark.parametrize("page", ["glm", "comparing-models", "inference", "effects", "diagnostics"])
def test_the_calls_in_the_text_run(page, close_figures):
    text, scope = (DOCS / f"{page}.md").read_text(encoding="utf-8"), {}
    for example in doctest.DocTestParser().get_examples("\n".join(BLOCK.findall(text))):
        if isinstance(ast.parse(example.source).body[0], ast.Import | ast.ImportFrom | ast.Assign):
            exec(example.source, scope)
    calls = re.findall(r"`([\w.]+\([^`]*\))`", BLOCK.sub("", text))
    # A call with a placeholder, such as the `e` that stands for any result of eql, is no example.
    whole = [
        call
        for call in calls
        if all(node.id in scope for node in ast.walk(ast.parse(call)) if isinstance(node, ast.Name))
    ]
    assert len(whole) >= 3
    assert [call for call in whole if eval(call, scope) is None] == []
