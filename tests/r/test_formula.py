"""Designs against live R's model.matrix: values, order and names."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from eqlpy import glm
from eqlpy.errors import EqlWarning
from eqlpy.formula import build_design


def table(seed=1, n=60):
    rng = np.random.default_rng(seed)

    def draw(values):
        return rng.permutation(np.resize(values, n))

    d = pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(1, 5, n),
            "z": rng.normal(size=n),
            "k": draw([1, 2, 3, 4]),
            "b": draw([True, False]),
            "f": pd.Categorical(draw(["a", "b", "c"]), ["c", "a", "b"]),
            "g": pd.Categorical(draw(["u", "v"])),
            "o": pd.Categorical(draw(["lo", "mid", "hi"]), ["lo", "mid", "hi"], ordered=True),
            "s": draw(["b", "ab", "Ba", "a b"]),
        }
    )
    d["m"] = pd.Series(rng.normal(size=n)).mask(d.index % 11 == 3)
    d["fm"] = pd.Series(pd.Categorical(draw(["p", "q", "r"]))).mask(d.index % 13 == 5)
    for name in ("a b", "in", "Sepal.Length", "lambda", "log", "C", "größe", "体重"):
        d[name] = rng.uniform(1, 2, n)
    return d


D = table()


def compare(r, formula, data=D, newdata=None, r_options=None, **options):
    """Check all of a design against R's, and return it."""
    code = "do.call(reference_design, c(list(text, d, newdata = new), as.list(options)))"
    want = r(code, text=formula, d=data, new=newdata, options=r_options)
    got = build_design(formula, data, **options)
    assert list(got.spec.column_names) == want["names"], formula
    assert list(got.spec.term_labels) == want["labels"], formula
    assert_array_equal(got.spec.assign, want["assign"], formula)
    assert_array_equal(got.index, want["rows"], formula)
    close = {"rtol": 1e-10, "atol": 1e-11, "err_msg": formula}
    assert_allclose(got.X.toarray(), want["X"], **close)
    assert_allclose(got.y, want["y"], **close)
    assert (got.offset is None) == (want["offset"] is None)
    if got.offset is not None:
        assert_allclose(got.offset, want["offset"], **close)
    if newdata is not None:
        new = got.spec.encode(newdata)
        assert_array_equal(new.complete, ~np.isnan(want["new"]).any(axis=1), formula)
        assert_allclose(new.X.toarray(), want["new"][new.complete], **close)
    return got


def lines(text):
    return text.strip().splitlines()


def random_formula(rng):
    atoms = ["x", "z", "k", "b", "f", "g", "o", "s", "m", "fm", "log(x)", "I(k^2)", "factor(k)", "`a b`"]
    atoms += ["poly(z, 2)", "ns(x, 2)", "scale(m)", "(x > 3)", "cut(z, 2)", "C(f, sum)"]
    pool = rng.choice(atoms, 5, replace=False)

    def expression(depth):
        if depth == 0 or rng.random() < 0.15:
            return str(rng.choice(pool))
        operator = rng.choice(["+", "+", "+", "*", "*", ":", ":", "/", "-", "%in%"])
        text = f"{expression(depth - 1)} {operator} {expression(depth - 1)}"
        return str(rng.choice(["{}", "({})", "({})^2"], p=[0.5, 0.4, 0.1])).format(text)

    shape = rng.choice(["{}", "{}", "{} - 1", "0 + {}", "({} - 1)", "{} + offset(z)"])
    return "y ~ " + shape.format(expression(3))


@pytest.mark.parametrize("seed", range(8))
def test_random_formulas(r, seed):
    rng, data = np.random.default_rng(seed), table(seed)
    for _ in range(50):
        compare(r, random_formula(rng), data)


# These depend on each row alone or on what the fit learnt, so R's predict() is an oracle for them too.
PREDICTABLE = r"""
(x + z + f)^2 - x:z
f/(g + x) - 1
f/g/x + x^2
(f + g) %in% o + x %in% f
f:g - 1
0 + b + f
0 + x:f + g
(x - 1) + +z
x - 1 + 1
x - offset(z)
Sepal.Length + lambda + log(log) + C + größe + 体重 + log(`a b`) + `a b`:f + `in`
I(x**2) + I(1/x) + I(x^-1) + I(-x^2) + I(2^-x) + I(2^k^2) + I(k^2) + I(x - z - k)
I(x %% 2) + I(-k %/% 2) + I(x * 1e-5) + I(x + 100000) + I(2L * k) + I(k + 100000L)
ifelse(b, x, NA_real_) + ifelse(b, s, NA_character_) + poly(z, 2L)
(x > 2) * g + (f == 'a') + !b
I(x > 2 & z < 0 | !b) + xor(b, z > 0) + I(m > 0 | TRUE) + I(!f %in% c("a", "b"))
I(o >= "mid") + as.integer(o) + I(k == "2") + I(s < "b")
log(x, base = 3) + logb(x, 2) + log2(x) + log10(x) + log1p(x) + exp(z) + expm1(z) + sqrt(x) + abs(z)
sin(2 * pi * x/12) + cos(z) + tan(z) + asin(x/9) + acos(x/9) + atan(z) + atan2(z, x) + sinpi(x) + cospi(z)
sinh(z) + cosh(z) + tanh(z) + asinh(z) + acosh(x) + atanh(x/9)
sign(z) + floor(z) + ceiling(z) + trunc(z) + round(z, 1) + signif(100 * z, 2) + signif(k - 1)
plogis(z) + qlogis(x/9) + pnorm(z) + qnorm(x/9) + gamma(x) + lgamma(x) + digamma(x) + factorial(k)
pmin(x, 2, z) + pmax(m, 0, na.rm = TRUE) + ifelse(x > 2, "hi", "lo")
ifelse(is.na(m), 0, m) + is.na(m) + replace(m, is.na(m), 0) + complete.cases(m, fm) + is.infinite(z)
replace(f, f == "a", "b") + replace(s, m > 0, "other")
as.numeric(b) + as.numeric(as.character(factor(k))) + as.logical(k - 1) + identity(x)
factor(k, levels = 4:1) + factor(g, labels = c("A", "B")) + as.factor(b)
factor(k/3) + factor(k * 1e5)
ordered(k, levels = 4:1) * g + factor(o, ordered = FALSE)
relevel(factor(k), ref = "3") + relevel(f, 2)
factor(f, levels = rev(levels(f))) + factor(s, levels = unique(s))
factor(k, levels = sort(unique(k), decreasing = TRUE))
interaction(f, g) + interaction(f, g, lex.order = TRUE, sep = "_")
factor(f:g)
cut(z, c(-Inf, 0, Inf)) + cut(x, c(0, 2, Inf), right = FALSE)
cut(x, breaks = seq(0, 6, by = 2), labels = c("lo", "mid", "hi"), ordered = TRUE)
findInterval(k, 2:3) + findInterval(k, 2:3, TRUE) + findInterval(k, 2:3, TRUE, left.open = TRUE)
match(s, c("b", "ab", "b", "Ba", "a b")) + match(k, c(3, 1, 2, 3, 4))
scale(m) + scale(x, scale = FALSE) + scale(z, center = FALSE)
cut(z, c(-Inf, -0.5, 0.5, Inf), ordered_result = TRUE) + poly(x, deg = 2)
poly(x, 2, raw = T) + stats::poly(z, degree = 3):f
poly(x, z, degree = 2)
ns(x, 3) + splines::ns(m, df = 2) + splines::bs(z, df = 5)
ns(x, knots = c(2, 3), Boundary.knots = c(1.5, 4), intercept = TRUE) - 1
bs(x, degree = 1, knots = c(2, 3)) + bs(z, knots = 0, Boundary.knots = c(-1, 1))
ns(x, knots = quantile(x, 1:3/4, names = FALSE, type = 7))
cbind(x, z) + cbind(x^2, log(x)) + as.matrix(k)
rowSums(cbind(x, m)) + rowMeans(cbind(x, m), na.rm = TRUE)
paste(f, g) + paste0(fm, "x") + factor(paste(k, b, sep = "_"))
substr(s, 1, 1) + toupper(f) + tolower(s) + nchar(s) + trimws(g) + startsWith(s, "a") + endsWith(s, "a")
"""
OTHERS = r"""
1
.
. - m - fm + x:f
x + offset(log(k)) + offset(z)
I((x - mean(x))/sd(x)) + I(x - weighted.mean(x, k)) + I(z/mad(z)) + I(x > median(x)) + I(x/max(x))
cut(x * 1000, 4) + cut(x, quantile(x), include.lowest = TRUE)
as.vector(scale(x)) + drop(scale(z)) + scale(k)[, 1] + poly(x, 3)[, 1:2]
polym(x, z, degree = 2) + splines:::ns(x, 3)
I(x - ave(x, f)) + ave(x, fm, g, FUN = median) + ave(x, s, FUN = length)
reorder(f, x) + reorder(s, z, median, decreasing = TRUE)
rank(m) + rank(k) + rank(s) + cumsum(x) + rev(x) + sort(z)
c(NA, diff(x)) + c(NA, head(x, -1)) + c(tail(z, -1), NA)
gl(4, 15) + gl(2, 1, 60, labels = c("p", "q")) + rep(1:3, 20) + seq_along(x)
addNA(fm) + factor(fm, exclude = NULL) + addNA(f)
C(f, sum) + C(o, treatment) + C(f, helmert) + C(f, SAS) + C(o, poly, 1) + C(f, "contr.treatment")
C(f, contr.treatment) + C(f, contr.SAS) + C(f, treatment, 1) + C(f, contr.sum)
C(f, contr.treatment, base = 2) + C(f, base = 3) + C(f, contr.treatment(3, base = 2))
C(f, matrix(c(1, -1, 0, 1, 1, -2), 3)) + C(f, cbind(a = c(1, -1, 0), b = c(1, 1, -2)))
"""


@pytest.mark.parametrize("right", lines(PREDICTABLE))
def test_fit_and_new_data(r, right):
    compare(r, f"y ~ {right}", newdata=D.assign(x=D.x * 1.05, z=D.z * 1.3)[::-1].reset_index(drop=True))


@pytest.mark.parametrize("right", lines(OTHERS))
def test_fit(r, right):
    compare(r, f"y ~ {right}")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("bs(x, df = 2) + ns(z, df = 0)", "too small"),
        ("ifelse(b, f, 0) + ifelse(b, f, 'other')", "numbers of the levels of f"),
        ("log(z)", "NaN in"),
        ("x + y", "also on the right"),
    ],
)
def test_doubtful_formulas_give_rs_matrix_and_a_warning(r, right, message):
    with pytest.warns(EqlWarning, match=message):
        compare(r, f"y ~ {right}")


@pytest.mark.parametrize("left", ["b", "f", "k > 2", "k/4", "cbind(k, 4 - k)", "sqrt(`a b`)", "m"])
def test_responses_and_the_dot(r, left):
    compare(r, f"{left} ~ .")


def test_the_dot_leaves_out_a_column_named_as_the_responses_function(r):
    with pytest.warns(EqlWarning, match="leaves out the column 'log'"):
        compare(r, "log(x) ~ .")


@pytest.mark.parametrize("scheme", ["treatment", "sum", "helmert", "SAS", "poly"])
def test_named_contrasts(r, scheme):
    given = dict.fromkeys(["f", "o", "s", "b"], f"contr.{scheme}")
    code = "list(" + ", ".join(f'{name} = "{value}"' for name, value in given.items()) + ")"
    compare(r, "y ~ f * o + s:x + b", newdata=D[:7], contrasts=given, r_options={"contrasts": code})


def test_a_contrast_matrix(r):
    code = "list(f = cbind(c(1, -1, 0), c(1, 1, -2)))"
    compare(r, "y ~ f * x", contrasts={"f": [[1, 1], [-1, 1], [0, -2]]}, r_options={"contrasts": code})


@pytest.mark.parametrize("subset", ["f != 'c'", "o != 'mid' & x > 2", "m > 0", "-(1:5)", "c(1:40, 3, 3)"])
def test_a_subset_drops_levels_but_bases_see_every_row(r, subset):
    compare(r, "y ~ f + o + fm + poly(x, 2) + scale(z)", subset=subset, r_options={"subset": subset})


def test_strings_sort_as_in_icu(r):
    words = ["_x", "<5", ">5", "0-39", "120+", "a", "A1", "a10", "a2", "b", "B", "non-USA", "USA"]
    data = pd.DataFrame({"y": 1.0, "s": words[::-1]})
    assert list(compare(r, "y ~ s", data).spec.xlevels["s"]) == words
    rng, alphabet = np.random.default_rng(0), list("aAbBeEéÉèñnöoßszZ019 _-.,<>+/()%&$")
    words = ["".join(rng.choice(alphabet, rng.integers(1, 5))) for _ in range(400)]
    compare(r, "y ~ s", pd.DataFrame({"y": 1.0, "s": words}))


def test_one_frame_drops_a_row_from_everything(r):
    data = D.assign(w=D.x.mask(D.index == 0), e=D.z.mask(D.index == 1))
    got = build_design("y ~ m + fm", data, weights="w", offset="e", subset="k != 2")
    want = r(
        """f <- model.frame(y ~ m + fm, d, weights = w, offset = e, subset = k != 2)
        list(w = model.weights(f), e = model.offset(f), n = length(attr(f, "na.action")))""",
        d=data,
    )
    assert_array_equal(got.weights, want["w"])
    assert_array_equal(got.offset, want["e"])
    assert got.n_missing == want["n"][0] > 0


@pytest.mark.parametrize(
    "right", ["poly(x, 2) * g + o", "splines::ns(x, 3) + s + offset(z)", "scale(m) + fm"]
)
def test_predict(r, right):
    new = table(2)[:17]
    want = r("predict(glm(as.formula(text), data = d), new)", text=f"y ~ {right}", d=D, new=new)
    assert_allclose(glm(f"y ~ {right}", data=D).predict(new), want, rtol=1e-8)
