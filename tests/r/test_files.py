"""Files that a live R has written."""

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from eqlpy import EqlWarning, FormulaError, Gamma, InputError, glm, read_table
from eqlpy.files import Options, read_path

TABLE = """
set.seed(2)
d <- data.frame(y = rexp(30) * 1000, n = c(NA, 1:29), on = c(TRUE, NA, rep(c(TRUE, FALSE), 14)),
  dose = factor(rep(c("low", "high", "None"), 10), c("low", "None", "high", "unused")),
  size = ordered(c(NA, sample(c(10, 2), 29, TRUE)), c(10, 2)),
  town = rep_len(c("K\\u00f6ln", "Ulm", NA, "Ulm", "a b", "Ulm", "Ulm"), 30),
  day = as.Date("2020-01-01") + 1:30)[-4, ]"""
FORMULA = "y ~ n + on + dose + size + town"
OTHERS = """
e <- new.env(parent = list2env(list(d = d), parent = globalenv()))
local({
  fit <- glm(dist ~ speed, Gamma("log"), cars); smooth <- nls(dist ~ a * speed, cars, list(a = 1))
  bytes <- as.raw(0:255); z <- 1i; long <- 1:2e9; s4 <- methods::getClass("numeric"); add <- `+`; test <- `if`
  pointer <- methods::new("externalptr"); places <- list(baseenv(), .BaseNamespaceEnv, asNamespace("stats"))
  dots <- (function(..., missing) environment())(1 + 2); code <- expression(a + b)
  for (i in 1:1500) assign(paste0("k", i), i)
}, e)"""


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
        "saveRDS(d, f, ascii = NA)",
        "con <- file(f, 'wb'); serialize(d, con, xdr = FALSE); close(con)",
        f"{OTHERS}; save(list = c(ls(e), 'd'), file = f, envir = e)",
        f"{OTHERS}; save(list = c(ls(e), 'd'), file = f, envir = e, ascii = TRUE)",
        "saveRDS(list(k = 3, table = d), f)",
    ],
)
def test_rs_own_files_keep_their_levels(r, tmp_path, save):
    if "ascii = NA" in save and r.version >= "4.5":  # where saveRDS fails on it
        save = "con <- file(f, 'w'); serialize(d, con, ascii = NA); close(con)"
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
    with pytest.warns(EqlWarning, match="2 columns 'speed'"):
        assert list(read_table(path)) == ["speed.1", "dist.1", "speed.2", "dist.2"]


def test_several_objects(r, tmp_path):
    path = tmp_path / "d.RData"
    r("a <- cars; b <- women; save(a, b, file = f); NULL", f=str(path))
    with pytest.raises(InputError, match=r"'a', 'b'\. Choose one, as in object="):
        read_table(path)
    assert list(read_table(path, object="b")) == ["height", "weight"]
    r("saveRDS(1:3, f); NULL", f=str(path))
    with pytest.raises(InputError, match="no data frame"):
        read_table(path)


TIMES = """
at <- as.POSIXct("2023-10-29 00:30:00", tz = "UTC") + c(0, 3600, NA, 1e7 + 0.25)
d <- data.frame(day = as.Date(c("1969-12-31", "2024-02-29", NA, "2000-01-01")), at = at,
  gap = as.difftime(c(1.5, 0, NA, -2), units = "weeks"))
d$berlin <- as.POSIXlt(at, tz = "Europe/Berlin"); d$here <- as.POSIXlt(at, tz = "")
d$parsed <- strptime(c("2024-07-01 12:00", "2024-01-01 00:00", NA, "1950-05-05 23:59"), "%F %R", "America/New_York")
saveRDS(d, f); lapply(d, as.numeric)"""


def test_dates_are_rs_numbers_unless_they_are_asked_for(r, tmp_path):
    wanted = r(TIMES, f=str(path := tmp_path / "d.rds"))
    numbers, dates = read_table(path), read_table(path, dates=True)
    assert str(dates["berlin"].dt.tz) == "Europe/Berlin"
    assert dates["day"].dt.tz is None
    for name, values in wanted.items():
        np.testing.assert_array_equal(numbers[name], values)
        since = dates[name] if name == "gap" else dates[name] - pd.Timestamp(0, tz=dates[name].dt.tz)
        unit = pd.Timedelta({"day": "1D", "gap": "7D"}.get(name, "1s"))
        assert [x if pd.notna(x) else None for x in since] == [
            None if np.isnan(x) else pd.Timedelta(round(x * unit.total_seconds() * 1e6), "us") for x in values
        ]


@pytest.mark.parametrize("scipen", [0, 100, -3])
def test_numbers_that_r_has_yet_to_write_as_text(r, tmp_path, scipen):
    same = r(
        f"""old <- options(scipen = {scipen})
        x <- c(0.1 + 0.2, 0.3, 1e5, 123456, 1e-4, 1 / 3, -2.5, 1e15, 0, NA, NaN, -Inf, 1e-300 * {int(scipen == 0)})
        saveRDS(list2DF(list(x = as.character(x), n = as.character(c(NA, 99990:100001)))), f); options(old)
        d <- readRDS(f); write.csv(d, g, row.names = FALSE); d$x[1] == d$x[2]""",
        f=str(tmp_path / "d.rds"),
        g=str(tmp_path / "d.csv"),
    )
    table, wanted = read_table(tmp_path / "d.rds"), read_table(tmp_path / "d.csv", labels=["x", "n"])
    assert same[0]
    assert table.fillna("NA").to_dict("list") == wanted.fillna("NA").to_dict("list")


def test_zstd_and_a_sequence_too_long_to_spell_out(r, tmp_path):
    r("saveRDS(women, f, compress = FALSE); NULL", f=str(path := tmp_path / "d.rds"))
    path.write_bytes(pa.compress(path.read_bytes(), "zstd", asbytes=True))
    assert read_table(path)["height"].tolist() == list(range(58, 73))
    r("saveRDS(list2DF(list(i = 1:2e9)), f); NULL", f=str(path))
    with pytest.raises(InputError, match="unpacks to over"):
        read_table(path)


def test_rs_data_sets_have_no_totals(r, tmp_path):
    r(
        """for (p in c("datasets", "MASS")) for (name in sub(" .*", "", data(package = p)$results[, "Item"])) {
          d <- getExportedValue(p, name)
          if (is.data.frame(d) || is.table(d)) write.csv(d, file.path(folder, paste0(p, name)))
        }""",
        folder=str(tmp_path),
    )
    paths = list(tmp_path.iterdir())
    assert len(paths) > 100
    for path in paths:
        assert len(read_path(str(path), Options(skip=0)).frame) == len(pd.read_csv(path))


def test_the_margins_that_r_adds(r, tmp_path):
    r("write.csv(as.data.frame(addmargins(HairEyeColor)), f); NULL", f=str(path := tmp_path / "d.csv"))
    wanted = r("as.vector(HairEyeColor)")
    assert read_table(path, totals="drop")["Freq"].tolist() == list(wanted)


def test_a_level_named_na_beside_a_missing_one(r, tmp_path):
    r(f"saveRDS(data.frame(g = factor(c('NA', NA, 'EU'), exclude = NULL)), '{tmp_path / 'a.rds'}')")
    assert read_table(tmp_path / "a.rds")["g"].tolist() == ["NA", "<NA>", "EU"]


def test_every_kind_of_file_gives_the_slopes_of_r(r, tmp_path):
    rng = np.random.default_rng(4)
    table = pd.DataFrame(
        {"day": pd.to_datetime(rng.integers(18000, 19000, 20), unit="D"), "y": rng.gamma(5, 9, 20)}
    )
    table["at"] = table["day"] + pd.to_timedelta(rng.integers(60, 1400, 20), unit="min")
    table = table.assign(day=table["day"].dt.date, clock=table["at"].dt.time)
    book = openpyxl.Workbook()
    for row in [list(table), *table.to_numpy(object).tolist()]:
        book.active.append(row)
    book.save(tmp_path / "xlsx")
    table.to_parquet(tmp_path / "parquet")
    pyreadstat.write_dta(table[["y", "day", "at"]], str(tmp_path / "dta"))
    pyreadstat.write_sav(table, str(tmp_path / "sav"))
    table.to_csv(tmp_path / "csv", index=False)
    r(f"""d <- transform(read.csv('{tmp_path / "csv"}'), day = as.Date(day), at = as.POSIXct(at, tz = 'UTC'))
    d$clock <- structure(as.numeric(d$at) %% 86400, units = 'secs', class = c('hms', 'difftime'))
    saveRDS(d, '{tmp_path / "rds"}')""")
    wanted = {
        name: list(r(f"coef(glm(y ~ {name}, Gamma('log'), readRDS('{tmp_path / 'rds'}')))"))
        for name in ("day", "at", "clock")
    }
    kinds = [(kind, False) for kind in ("xlsx", "parquet", "dta", "sav", "rds")] + [("rds", True)]
    for kind, dates in kinds:
        found = read_table(tmp_path / kind, dates=dates)
        for name in found.columns.drop("y"):
            fit = glm(f"y ~ {name}", Gamma("log"), found)
            assert list(fit.coefficients) == pytest.approx(wanted[name], rel=1e-6, abs=0), (kind, name)


@pytest.mark.parametrize(
    "term", ["months(day)", "I(day > '2020-01-09')", "as.Date(at)", "as.numeric(gap, units = 'days')"]
)
def test_dates_that_were_read_as_numbers_name_the_option(r, tmp_path, term):
    r(f"""d <- data.frame(y = sqrt(1:20), day = as.Date('2020-01-01') + 1:20 * 4)
    d <- transform(d, at = as.POSIXct(day) + 60, gap = day - day[1]); saveRDS(d, '{tmp_path / "a"}')""")
    with pytest.raises(FormulaError, match="dates=True in read_table, or --dates"):
        glm(f"y ~ {term}", data=read_table(tmp_path / "a"))
    fit = glm(f"y ~ {term}", data=read_table(tmp_path / "a", dates=True))
    assert list(fit.coefficients) == pytest.approx(
        list(r(f"coef(lm(y ~ {term}, readRDS('{tmp_path / 'a'}')))"))
    )


def test_dates_in_text_name_the_option():
    table = {"y": [1, 2, 4, 7], "day": ["2024-01-31", "2024-02-01"] * 2}
    with pytest.warns(EqlWarning, match="read_table has dates=True, and the commands --dates"):
        glm("y ~ day", data=table)
