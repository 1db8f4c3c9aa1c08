"""A short, seeded run of the fuzzing script: only eqlpy's own errors come out."""

import pytest

from scripts import fuzz


@pytest.mark.parametrize(
    ("case", "count"),
    [(fuzz.formula_case, 2000), (fuzz.time_case, 1000), (fuzz.file_case, 500), (fuzz.other_kind_case, 80)],
    ids=["formulas", "dates", "text", "other files"],
)
def test_no_foreign_error(case, count):
    assert list(fuzz.failures(case, count, seed=1)) == []
