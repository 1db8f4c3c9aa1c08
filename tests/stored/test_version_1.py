"""Files of format version 1 open, and predict what their fits did, in every later release.

The files under version_1/ are never edited or written again. Its predictions.json came from the fits themselves,
not from loaded models. A new kind of model adds a file: python -m tests.stored.test_version_1
"""

import json
import re
from pathlib import Path

import numpy as np
import pytest

import eqlpy as E
from eqlpy.stored.families import _LIKELIHOODS, _LINKS, _VARIANCES
from eqlpy.stored.fields import numbers_json
from tests.stored.models import ENV, FITS, fit_of, predictions

FOLDER = Path(__file__).with_name("version_1")
RECORDED = FOLDER / "predictions.json"
EXPECTED = json.loads(RECORDED.read_text()) if RECORDED.exists() else {}
ROWS = [0, 2, 6]  # a plain row, one with a missing value, and one beyond the data


def test_there_is_a_file_for_every_kind():
    assert {path.stem for path in FOLDER.glob("*.json")} - {RECORDED.stem} == set(EXPECTED) >= set(FITS)


@pytest.mark.parametrize("kind", EXPECTED)
def test_a_file_predicts_as_its_fit_did(kind):
    model = E.load_model(FOLDER / f"{kind}.json", ENV)
    found = predictions(model)
    for asked, values in EXPECTED[kind].items():
        # Another platform rounds differently, and a date's slope cancels much of the intercept.
        np.testing.assert_allclose(
            found[asked].iloc[ROWS], np.array(values, dtype=float), 1e-9, 1e-11, err_msg=asked
        )
    stored = json.loads((FOLDER / f"{kind}.json").read_text(encoding="utf-8"))["model"]
    assert str(E.summary(model)).split("\n") == stored["summary"]["text"]


def test_every_type_of_link_and_law_is_in_some_file():
    text = "".join(path.read_text(encoding="utf-8") for path in FOLDER.glob("*.json"))
    for member, types in {"link": _LINKS, "variance": _VARIANCES, "likelihood": _LIKELIHOODS}.items():
        assert set(re.findall(rf'"{member}": {{\s+"type": "(.*)"', text)) >= set(types)


def members(value, learnt=False):
    """Yield the names that the format gives, but not those that come from a user's model."""
    by_name = {
        "constants",
        "factors",
        "numbers",
        "bases",
        "summaries",
        "results",
        "units",
        "trials",
        "parameters",
        "tables",
    }
    for key, item in (
        value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ()
    ):
        if isinstance(key, str) and not learnt:
            yield key
        yield from members(item, key in by_name and not learnt)


def test_the_manual_names_every_member():
    page = (Path(__file__).parents[2] / "docs" / "model-format.md").read_text(encoding="utf-8")
    names = {
        name for kind in EXPECTED for name in members(json.loads((FOLDER / f"{kind}.json").read_bytes()))
    }
    assert names - set(re.findall(r"`(\w+)`", page)) == set()


if __name__ == "__main__":
    for kind in FITS.keys() - EXPECTED.keys():
        E.save_model(fit_of(kind), FOLDER / f"{kind}.json")
        EXPECTED[kind] = {asked: numbers_json(x.iloc[ROWS]) for asked, x in predictions(fit_of(kind)).items()}
    lines = (f"{json.dumps(kind)}: {json.dumps(EXPECTED[kind])}" for kind in sorted(EXPECTED))
    RECORDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
