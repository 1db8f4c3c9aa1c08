"""What R users write that has another form here."""

from __future__ import annotations

import inspect
from typing import Any

from eqlpy.errors import InputError, did_you_mean

_MODELS = "glm lm glm_nb aov betareg dglm eql boxcox"
_MEASURES = "rstandard rstudent cooks_distance dffits covratio"
_STYLE = "Style the matplotlib Axes that the plot returns, and pass ax= to draw on one that exists."

# The functions, the arguments that they have only in R, and what to do instead. "ax" stands for every plot.
_R_ONLY = [
    (
        _MODELS,
        "model x y qr",
        "Leave it out: a fit always has model_frame(fit), model_matrix(fit) and fit.y.",
    ),
    (_MODELS, "singular_ok", "Leave it out: an aliased coefficient is NaN."),
    (
        _MODELS,
        "method",
        "Leave it out: this model is fitted in one way. Its frame is model_frame(formula, data).",
    ),
    (_MODELS, "na_rm", "Leave it out: rows with a missing value are dropped."),
    (
        "betareg dglm tweedie_profile",
        "maxit epsilon trace",
        "Put it in control=, as in control={'maxit': 500}.",
    ),
    ("lm aov", "family", "Write glm(formula, family, data)."),
    ("summary", "digits signif_stars", "Round the table instead, as in summary(fit).coefficients.round(3)."),
    ("summary", "cor symbolic_cor", "Write correlation=, in full."),
    ("summary", "show_residuals", "Read summary(fit).deviance_resid."),
    ("predict", "se", "Write se_fit=True."),
    ("predict", "na_action", "Leave it out: a row with a missing value gives NaN."),
    (
        "predict",
        "rankdeficient tol",
        "Leave it out: a warning names the rows that the data do not determine.",
    ),
    ("update", "evaluate", "Leave it out, and read the call of the new fit."),
    ("drop1 add1", "trace x all_cols", "Leave it out: it does not change the table."),
    (
        "model_frame model_matrix",
        "subset weights offset",
        "Pass a fit that has it, or choose the rows in pandas.",
    ),
    ("model_frame model_matrix", "na_action", "Leave it out: rows with a missing value are dropped."),
    (
        "model_frame model_matrix",
        "xlev",
        "For new rows with the levels of a fit, write model_matrix(fit, newdata).",
    ),
    ("confint", "trace", "Write verbose=1 for a progress bar."),
    ("logLik", "REML", "Leave it out: the likelihood is the unrestricted one."),
    (_MEASURES, "infl res sd hat", "Leave it out: the measure comes from the fit itself."),
    ("tweedie_profile", "do_plot do_points", "Leave it out, and call plot(result)."),
    ("tweedie_profile", "do_ci conf_level", "Leave it out, and call confint(result, level=0.95)."),
    (
        "tweedie_profile",
        "do_smooth eps method phi_method verbose",
        "Leave it out: the maximum is found exactly.",
    ),
    ("tweedie_profile", "fit_glm", "Leave it out: the fit at the maximum is result.model."),
    ("ax", "ask mfrow", "Leave it out: the panels share one figure. For a layout of your own, pass ax=."),
    ("ax", "caption sub_caption", "Write main= for the title, and sub= for a line below."),
    ("ax", "col pch lwd lty cex cex_main cex_lab cex_axis bty log add", _STYLE),
]

# Functions of R that are fields here, or that Python has under another name.
NAMES = {
    "terms": "fit.terms",
    "contrasts": "glm(..., contrasts={'g': 'contr.sum'})",
    "model_response": "fit.y",
    "family": "fit.family",
    "fitted_values": "fitted(fit)",
    "influence": "lm_influence(fit)",
    "profile": "confint(fit)",
    "theta_ml": "glm_nb(...).theta",
    "glm_fit": "glm('y ~ 0 + X', env={'y': y, 'X': X})",
    "lm_fit": "lm('y ~ 0 + X', env={'y': y, 'X': X})",
    "allEffects": "plot_effects(fit)",
    "margins": "marginal_effects(fit)",
    "lsmeans": "emmeans(fit, '~ factor')",
    "outlierTest": "outlier_test(fit)",
    "qresid": "qresiduals(fit)",
}


def instead_of(function: str, argument: str, draws: bool) -> str:
    """Return what to do without an argument that R has, or an empty string."""
    for functions, arguments, text in _R_ONLY:
        if argument.replace(".", "_") in arguments.split() and (
            function in functions.split() or (draws and functions == "ax")
        ):
            return text
    return ""


class RList:
    """A result whose fields can also be had by R's names, as in ``fit["df.residual"]``."""

    __iter__ = None  # or Python would try the items 0, 1, 2, ...

    def __getitem__(self, name: str) -> Any:
        fields = [each for each in dir(self) if not each.startswith("_")]
        if not isinstance(name, str):
            raise InputError(f"A field is found by its name, as in result.coefficients, not by {name!r:.60}.")
        if (field := name.replace(".", "_")) not in fields:
            raise InputError(f"{type(self).__name__} has no field {name!r}.{did_you_mean(field, fields)}")
        if inspect.ismethod(value := getattr(self, field)):
            whole = {"residuals": 'residuals(fit, "working")'}.get(field, f"{field}(fit)")
            raise InputError(f"{field} is a function here, not a field. Write {whole}.")
        return value
