"""The compiled kernels give numpy's sums, and are loaded only for a large table."""

import subprocess
import sys
from dataclasses import replace

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import eqlpy as E
from eqlpy.compiled import LEAST_ROWS
from eqlpy.families.variances import PowerVariance
from eqlpy.formula import build_design
from eqlpy.matrix import ModelMatrix
from eqlpy.solver.fused import fused_sums
from eqlpy.solver.local import Local
from eqlpy.solver.rows import Block

pytest.importorskip("numba")
MEMBERS = E.powerVarianceFamily().batch


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    d = pd.DataFrame({f"x{j}": rng.normal(size=n) for j in range(6)})
    d["a"], d["b"] = rng.choice(list("pqr"), n), rng.choice(list("stuv"), n)
    d["g"], d["w"] = pd.Categorical(rng.integers(250, size=n)), rng.uniform(0.5, 2, n)
    mu = np.exp(1 + 0.4 * d.x0 + 0.3 * (d.a == "q"))
    return d.assign(y=rng.gamma(2 * mu**0.4, mu**0.6 / 2), count=rng.poisson(mu / 2))


def block_of(formula, d, **options):
    design = build_design(formula, d, **options)
    return Block(replace(design.X, compiled=True), design.y, design.index, design.weights, design.offset)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ 1", {}),
        ("y ~ x0 + x1 + x2 + x3 + x4 + x5", {"weights": "w"}),
        ("count ~ x0 * a + b + offset(log(w))", {}),
        ("y ~ 0 + g + a:x1 + b", {"weights": "w", "contrasts": {"b": "contr.helmert"}}),
    ],
)
@pytest.mark.parametrize("rows", [slice(None), slice(7, 8), slice(3, 1011), slice(None, None, 2)])
@np.errstate(all="ignore")
def test_a_pass_gives_the_sums_of_the_plain_definitions(formula, options, rows):
    block, rng = block_of(formula, table(3000), **options).take(rows), np.random.default_rng(1)
    powers = [0.3, 1, 1 + 1e-9, 1.4999, 1.5, 1.9] + [-1, 2 - 1e-12, 2, 3.5] * formula.startswith("y")
    family, beta = MEMBERS(np.c_[powers]), rng.normal(0, 0.5, (len(powers), block.X.shape[1]))
    local = Local(family, block, block.add_offset(block.X.dot(beta)))
    for kind, weights in (("observed", local.observed_weights()), ("expected", local.working_weights)):
        slopes = block.X.tdot(local.score), block.X.tdot(local.pearson_slope())
        expected = (
            local.pearson(),
            local.deviance(),
            *slopes,
            replace(block.X, compiled=False).cross_products(weights),
        )
        for ours, plain in zip(fused_sums(family, block, beta, True, kind), expected, strict=True):
            sizes = np.abs(plain).max(axis=tuple(range(1, plain.ndim)), keepdims=True)
            assert_allclose(ours / sizes, plain / sizes, rtol=0, atol=1e-13)


@pytest.mark.parametrize("p", [1, 2, 3, 7, 21])
def test_cross_products_of_weights_of_either_sign(p):
    rng = np.random.default_rng(p)
    columns, weights = rng.normal(size=(p, 1700)), rng.normal(size=(2, 1200))
    X = ModelMatrix(columns, compiled=True).take(slice(300, 1500))
    assert_allclose(X.gram(weights), np.einsum("in,gn,jn->gij", X.numeric, weights, X.numeric), atol=1e-11)


def test_the_polynomials_are_right_to_the_last_digits():
    from eqlpy import kernels

    rng, out = np.random.default_rng(2), np.empty(600)
    x = np.r_[rng.uniform(-699, 699, 200), rng.normal(size=200), rng.normal(size=200) * 1e-9]
    with mpmath.workdps(40):
        for less, exact in ((0.0, mpmath.exp), (1.0, mpmath.expm1)):
            assert kernels._exp(x, 1.0, less, out, 600) == 0
            assert_allclose(out, [float(exact(each)) for each in x], rtol=6e-16)
        positive = np.exp(0.98 * x)
        assert kernels._log(positive, out, 600) == 0
        assert_allclose(out, [float(mpmath.log(each)) for each in positive], rtol=6e-16)


@pytest.mark.parametrize(
    ("beta", "power", "y"),
    [(-40, 1.5, 1), (200, 1.5, 1), (np.nan, 2, 1), (90, 12, 1), (0, 1.5, 1e-310), (0, 1.5, -1)],
)
def test_what_is_out_of_range_is_left_to_numpy(beta, power, y):
    block = block_of("y ~ 1", {"y": [1, 2, y]})
    assert fused_sums(MEMBERS(np.array([[power]])), block, np.array([[beta]], float), True, None) is None


def test_a_zero_has_an_infinite_deviance_from_a_power_of_two():
    block, family = block_of("y ~ 1", {"y": [1, 2, 0]}), replace(E.Gamma("log"), variance=PowerVariance(2.0))
    assert fused_sums(family, block, np.zeros((1, 1)), True, None).deviance[0] == np.inf


def test_whole_fits_agree_with_numpy(monkeypatch):
    monkeypatch.setattr("eqlpy.compiled.LEAST_ROWS", 140_000)
    d = table(140_000)

    def run():
        fit = E.glm("count ~ x0 + x1 + a + g", E.poisson, d, weights="w")
        profile = E.eql("y ~ x0 + x1 + x2 + x3", [np.linspace(1, 3, 5)], do_smooth=False, verbose=0, data=d)
        used = fit.rows.blocks[0].X.compiled
        return used, fit.iter, fit.deviance, fit.summary().coefficients.iloc[:, :2], profile.eql

    used, *fast = run()
    monkeypatch.setenv("EQLPY_FAST", "0")
    still_used, *plain = run()
    assert (used, still_used) == (True, False)
    for ours, theirs in zip(fast, plain, strict=True):
        assert_allclose(ours, theirs, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("missing", [False, True])
def test_only_a_large_table_loads_numba_and_none_needs_it(missing):
    code = f"""
import sys, numpy as np
sys.modules.update({{"numba": None}} if {missing} else {{}})
from eqlpy import *
for n in (5000, {LEAST_ROWS}):
    x = np.arange(n) % 2
    slope = glm("y ~ x", poisson, {{"x": x, "y": 1 + x}}).coefficients["x"]
    print(round(np.exp(slope), 6), sys.modules.get("numba") is not None)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["2.0", "False", "2.0", str(not missing)]
