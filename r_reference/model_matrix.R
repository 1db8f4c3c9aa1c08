# The design that R builds for a formula, as glm() builds it. `subset` and `contrasts` are R code, and
# `rows` counts from 0. With `newdata`, `new` is the matrix that predict() would use.
reference_design <- function(text, data, subset = "NULL", contrasts = "NULL", newdata = NULL) {
  scope <- list2env(list(ns = splines::ns, bs = splines::bs, data = data), parent = globalenv())
  formula <- as.formula(text, env = scope)
  frame <- eval(bquote(model.frame(.(formula), data, subset = .(str2lang(subset)),
                                   drop.unused.levels = TRUE)), scope)
  terms <- attr(frame, "terms")
  X <- model.matrix(terms, frame, contrasts.arg = eval(str2lang(contrasts)))
  new <- if (!is.null(newdata)) {
    right <- delete.response(terms)
    rows <- model.frame(right, newdata, na.action = na.pass, xlev = .getXlevels(terms, frame))
    model.matrix(right, rows, contrasts.arg = attr(X, "contrasts"))
  }
  y <- model.response(frame)
  list(X = X, names = as.character(colnames(X)), assign = attr(X, "assign"),
       labels = attr(terms, "term.labels"), rows = floor(as.numeric(rownames(frame))) - 1,
       y = if (is.factor(y)) y != levels(y)[1] else drop(unclass(y)),
       offset = model.offset(frame), new = new)
}
