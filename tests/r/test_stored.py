"""R predicts from a model's file as docs/model-format.md describes it, and a model predicts for R's files."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import eqlpy as E
from tests.cli.test_commands import run
from tests.stored.models import NEW

FOLDER = Path(__file__).parents[1] / "stored" / "version_1"
PREDICT = """
function(file, rows) {
  m <- jsonlite::read_json(file)$model; d <- m$designs[[1]]; u <- unlist; columns <- list()
  new <- read.csv(rows, encoding = "UTF-8"); new$day <- as.numeric(as.Date(new$day))
  for (v in d$variables) if (!is.null(v$coding)) {
    e <- str2lang(v$expression); b <- d$learnt$bases[[v$expression]]; p <- b$variables[[1]]
    x <- eval(if (is.null(b)) e else e[[2]], new)
    if (!is.null(b)) x <- switch(b$type,
      scale = (x - u(b$center)) / u(b$scale),
      ns = splines::ns(x, knots = u(b$knots), Boundary.knots = u(b$boundary)),
      cut = cut(x, u(b$breaks), u(b$labels), right = b$right),
      poly = poly((x - p$center) / p$spread, degree = length(p$alpha),
                  coefs = list(alpha = u(p$alpha), norm2 = c(1, u(p$norms2)))))
    if (v$coding$type == "factor") {
      x <- factor(x, u(v$coding$levels)); contrasts(x) <- paste0("contr.", v$coding$contrast$scheme)
    }
    columns[[v$label]] <- x
  }
  terms <- sapply(d$terms, function(term) paste0("`", u(term), "`", collapse = ":"))
  X <- model.matrix(reformulate(terms, intercept = d$intercept), columns)
  eta <- drop(X %*% u(m$parts[[1]]$coefficients))
  for (each in d$offsets) eta <- eta + eval(str2lang(each$expression), new)
  link <- make.link(m$parts[[1]]$link$type); B <- do.call(rbind, lapply(m$covariance$root, u))
  unname(c(link$linkinv(eta), sqrt(rowSums((X %*% B)^2)) * link$mu.eta(eta)))
}"""


@pytest.mark.filterwarnings("ignore::eqlpy.EqlWarning")
@pytest.mark.parametrize("kind", ["gamma", "poisson"])
def test_r_predicts_from_the_file_alone(kind, r, tmp_path):
    file, new = FOLDER / f"{kind}.json", NEW.dropna()
    new.to_csv(tmp_path / "new.csv")
    found = r(f'({PREDICT})("{file.as_posix()}", "{tmp_path.as_posix()}/new.csv")')
    expected = E.predict(E.load_model(file), new, type="response", se_fit=True)
    np.testing.assert_allclose(found, expected.to_numpy().T.ravel(), 1e-10)


def test_the_dates_in_a_file_of_r_need_no_flag(r, tmp_path):
    data = pd.DataFrame({"y": [3, 1, 4, 6], "day": pd.date_range("2024-01-30", periods=4)})
    fit, rows = E.lm("y ~ day", data), (tmp_path / "new.rds").as_posix()
    r(f'saveRDS(data.frame(day = as.Date("2024-01-30") + 0:3), "{rows}")')
    result = run("predict", E.save_model(fit, tmp_path / "m.json"), rows)
    np.testing.assert_allclose(pd.read_csv(io.StringIO(result.stdout))["fit"], E.fitted(fit), 1e-9)
