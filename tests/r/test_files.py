"""Files that a live R has written."""

import pytest

from eqlpy import EqlWarning, InputError, glm, read_table

TABLE = """
set.seed(2)
d <- data.frame(y = rexp(30) * 1000, n = c(NA, 1:29), on = c(TRUE, NA, rep(c(TRUE, FALSE), 14)),
  dose = factor(rep(c("low", "high", "None"), 10), c("low", "None", "high", "unused")),
  size = ordered(c(NA, sample(c(10, 2), 29, TRUE)), c(10, 2)),
  town = rep_len(c("K\\u00f6ln", "Ulm", NA, "Ulm", "a b", "Ulm", "Ulm"), 30),
  day = as.Date("2020-01-01") + 1:30)[-4, ]"""
FORMULA = "y ~ n + on + dose + size + town"


@pytest.mark.parametrize(
    "save",
    [
        "saveRDS(d, f)",
        "saveRDS(d, f, compress = 'xz', version = 2)",
        "saveRDS(d, f, compress = FALSE)",
        "saveRDS(d, f, ascii = TRUE)",
        "saveRDS(structure(d, class = c('tbl_df', 'tbl', 'data.frame')), f)",
        "k <- 3; save(d, k, file = f, compress = 'bzip2')",
        "g <- function(x) x; h <- compiler::cmpfun(g); m <- lm(dist ~ speed, cars); save(g, d, h, m, file = f)",
        "saveRDS(list(k = 3, table = d), f)",
    ],
)
def test_rs_own_files_keep_their_levels(r, tmp_path, save):
    wanted = r(f"{TABLE}; {save}; as.list(coef(glm({FORMULA}, data = d)))", f=str(tmp_path / "d"))
    table = read_table(tmp_path / "d")
    assert glm(FORMULA, data=table).coefficients.to_dict() == pytest.approx(
        {k: v[0] for k, v in wanted.items()}
    )
    assert list(table["dose"].cat.categories) == ["low", "None", "high", "unused"]
    assert table.index[:4].tolist() == [1, 2, 3, 5]


@pytest.mark.parametrize("write", ["write.csv", "write.csv2", "write.table"])
def test_rs_text_files(r, tmp_path, write):
    formula = "y ~ n + on + dose"
    wanted = r(
        f"{TABLE}; {write}(d[-6], f); coef(glm({formula}, data = transform(d, dose = paste(dose))))",
        f=str(tmp_path / "d"),
    )
    assert glm(formula, data=read_table(tmp_path / "d")).coefficients.to_numpy() == pytest.approx(wanted)


def test_matrices_and_other_special_columns(r, tmp_path):
    path = tmp_path / "d.rds"
    r(
        """d <- data.frame(y = 1:3); d$z <- scale(1:3); d$m <- cbind(a = 4:6, b = 7:9)
        d$s <- matrix(letters[1:6], 3); d$big <- structure(c(5e-324, 0, 1e-323), class = "integer64")
        d$t <- data.frame(u = 3:1); saveRDS(d, f); NULL""",
        f=str(path),
    )
    wanted = {"y": [1, 2, 3], "z": [-1, 0, 1], "m.a": [4, 5, 6], "m.b": [7, 8, 9], "t.u": [3, 2, 1]}
    assert read_table(path).to_dict("list") == wanted | {"s.1": [*"abc"], "s.2": [*"def"], "big": [1, 0, 2]}
    r("d <- iris; contrasts(d$Species) <- contr.sum(3); saveRDS(d, f); NULL", f=str(path))
    with pytest.warns(EqlWarning, match="contrasts for 'Species'"):
        read_table(path)
    r("saveRDS(cbind(cars, cars), f); NULL", f=str(path))
    with pytest.raises(InputError, match="Several columns are named 'speed'"):
        read_table(path)


def test_several_objects(r, tmp_path):
    path = tmp_path / "d.RData"
    r("a <- cars; b <- women; save(a, b, file = f); NULL", f=str(path))
    with pytest.raises(InputError, match=r"'a', 'b'\. Choose one, as in object="):
        read_table(path)
    assert list(read_table(path, object="b")) == ["height", "weight"]
    r("saveRDS(1:3, f); NULL", f=str(path))
    with pytest.raises(InputError, match="no data frame"):
        read_table(path)
