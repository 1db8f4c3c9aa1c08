"""What results print and hold, as text, and a comparison of such text that allows for rounding."""

import re
import tempfile
from decimal import Decimal
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import eqlpy as E
from tests.released.changes import without_stars
from tests.released.results import MODELS, SCREENINGS, quietly, result

NUMBER = re.compile(r"((?<![\w.])-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
RELATIVE, ABSOLUTE = 1e-6, 1e-8
FIELDS = """
    coefficients std_errors deviance null_deviance aic df_residual nobs n_missing fitted_values theta SE_theta
    loglik pseudo_r_squared m2loglik eql eql_max param_max p_max phi_max lambda_max L_max dispersion sigma
    r_squared mean precision parameters effects scale table dfbetas infmat estimate replicates beta lambda_
    location errors approx
""".split()  # noqa: SIM905
# R's iteration fixes the count for these. How many steps the others take is free to change.
COUNTED = tuple(f"{name}.summary" for name in MODELS if name.startswith("glm") and name != "glm_nb")


def short_html(html):
    """Abbreviate the commonest runs of tags, one to one."""
    for tags, sign in [
        ("</td></tr><tr><th>", "¶\n"),
        ("</td><td>", "¦"),
        ("</th><td>", "‖"),
        ("</th><th>", "·"),
    ]:
        html = html.replace(tags, sign)
    return html


def numbers_in(value):
    """Return the numbers in a field, row by row. It has none if it is text, a method or another result."""
    if isinstance(value, pd.DataFrame):
        value = value.select_dtypes("number")
    if not isinstance(value, pd.DataFrame | pd.Series | np.ndarray | int | float):
        return np.empty(0)
    return np.asarray(value, dtype=float).ravel()


def main_numbers(name):
    """Return the main numbers by field: all of a short one, and an even sample of a long one."""
    value = result(name)
    if isinstance(value, pd.DataFrame):
        fields = {"values": value}
    else:
        fields = {field: getattr(value, field, None) for field in FIELDS}
    if name in MODELS and name.startswith(("eql", "tweedie", "boxcox")):
        fields["confint"] = value.confint()
    found = {field: numbers_in(each) for field, each in fields.items()}
    found = {
        field: x if x.size <= 20 else x[np.linspace(0, x.size - 1, 7).astype(int)]
        for field, x in found.items()
    }
    return {field: x for field, x in found.items() if x.size}


def finding(value):
    # Most of a report's time goes into its images.
    with tempfile.TemporaryDirectory() as folder, mock.patch("matplotlib.figure.Figure.savefig"):
        page = E.write_report(value, Path(folder, "report.html")).read_text(encoding="utf-8")
    return re.search(r'<div class="finding">(.*?)</div>', page, re.DOTALL)[1]


def text_of(name, form):
    value = result(name)
    writers = {
        "repr": repr,
        "html": lambda value: short_html(without_stars(value._repr_html_())),
        "r_script": lambda value: E.r_script(value, data="d"),
        "r_script_with_rows": E.r_script,
        "finding": finding,
    }
    with quietly():
        text = writers[form](value)
    return text if name in COUNTED else re.sub(r"(?i)(iterations: )\d+", r"\1#", text)


def forms_of(name):
    forms = ["repr"] + ["html"] * hasattr(result(name), "_repr_html_")
    # R has no profile with a model for the dispersion.
    forms += ["r_script"] * (name in MODELS and not name.endswith("_dformula"))
    forms += ["finding"] * (name in MODELS or name in SCREENINGS)
    return forms + ["r_script_with_rows"] * (name in ("glm_binomial", "glm_missing_aliased"))


def rounds_alike(old, new):
    """Tell whether two printed numbers may be the same one, computed with other rounding errors."""
    a, b = Decimal(old), Decimal(new)
    if a == b:  # then the format is the same too, the sign of a zero aside
        return old.lstrip("-") == new.lstrip("-")
    if old.lstrip("-").isdigit() and new.lstrip("-").isdigit():
        return False
    last_digit = Decimal(10) ** min(a.as_tuple().exponent, b.as_tuple().exponent)
    # Some tables and the R scripts print more decimals than a search for a maximum determines.
    if "e" not in old + new and max(a.as_tuple().exponent, b.as_tuple().exponent) < -6:
        return abs(a - b) <= Decimal(RELATIVE) * max(abs(a), 1)
    return abs(a - b) <= last_digit


def aligned(old, new):
    """Return `new` with the numbers of `old` wherever they round alike, so that real changes alone remain."""
    before, after = NUMBER.split(old), NUMBER.split(new)
    if len(before) != len(after):
        return new
    resized = False
    for i in range(1, len(after), 2):
        if rounds_alike(before[i], after[i]):
            resized |= len(before[i]) != len(after[i])
            after[i] = before[i]
    text = "".join(after)
    # A number of another width moves the columns of its table.
    return old if resized and re.sub(" +", "", text) == re.sub(" +", "", old) else text


def write_texts(path, texts):
    sections = (f"==== {name} {form}\n{text}\n" for (name, form), text in texts.items())
    path.write_text("".join(sections), encoding="utf-8", newline="\n")


def read_texts(path):
    parts = re.split(r"(?m)^==== (\S+) (\S+)\n", path.read_text(encoding="utf-8"))
    return {
        (name, form): text[:-1] for name, form, text in zip(*(parts[i::3] for i in (1, 2, 3)), strict=True)
    }
