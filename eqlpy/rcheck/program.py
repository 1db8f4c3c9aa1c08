"""An R program that repeats a fit, and those for the models that R fits in one call."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from eqlpy.errors import InputError
from eqlpy.formula import parse_formula
from eqlpy.formula.deparse import deparse_formula
from eqlpy.models import BetaFit, GlmFit, LmFit, NbFit
from eqlpy.models.joint.dglm_fit import DglmFit
from eqlpy.models.profiling.boxcox_result import BoxCox
from eqlpy.models.profiling.tweedie_result import TweedieProfile
from eqlpy.rcheck.families import definitions_for, r_family, r_link
from eqlpy.rcheck.literals import call, named, number, numbers, string
from eqlpy.rcheck.setting import Setting, read_setting
from eqlpy.solver.scoring import Control

_GO_ON = """\
# eqlpy has converged fully here, whereas R stops once the deviance changes little. So go on.
for (again in 1:200) {{
  before <- fitted(fit)
  fit <- update(fit, start = replace(coef(fit), is.na(coef(fit)), 0){more})
  if (all(abs(fitted(fit) - before) <= 1e-11 * abs(before), na.rm = TRUE)) break
}}"""


@dataclass(frozen=True)
class Program:
    """`body` runs once the table ``d`` and ``formula`` exist. `shown` prints what it found."""

    setting: Setting
    body: list[str]
    shown: str
    own: str = ""  # the part of the body that names families and packages, and holds no text of the user's

    @property
    def packages(self) -> list[str]:
        return sorted({*self.setting.packages, *re.findall(r"(\w+)::", self.own)})

    def lines(self, outside: Mapping[str, str]) -> list[str]:
        return [*definitions_for(self.own), *self.setting.formula_lines(outside), *self.body]


def r_control(control: Control) -> str | None:
    if (control.epsilon, control.maxit) == (Control.epsilon, Control.maxit):
        return None
    return f"glm.control(epsilon = {number(control.epsilon)}, maxit = {control.maxit})"


def _fitting(function: str, setting: Setting, own: Mapping[str, str | None], *left_out: str) -> Program:
    line = "fit <- " + call(function, ["formula", *named(own), *setting.arguments(*left_out)])
    return Program(setting, [line], "print(summary(fit))", " ".join([function, *named(own)]))


def glm_program(fit: GlmFit, purpose: str) -> Program:
    setting = read_setting(fit._data, purpose)
    if isinstance(fit, LmFit):
        return _fitting("lm", setting, {})
    more = "".join(f", {name} = NULL" for name in ("etastart", "mustart") if name in setting.by_row)
    if isinstance(fit, NbFit) and np.isfinite(fit.theta):
        own = {"link": r_link(fit.family.link_function), "control": "glm.control(maxit = 100)"}
        program = _fitting("MASS::glm.nb", setting, own)
        program.body.append(_GO_ON.format(more=f"{more}, init.theta = fit$theta"))
        return program
    link = r_link(fit.family.link_function)
    family = f"poisson(link = {link})" if isinstance(fit, NbFit) else r_family(fit.family)
    program = _fitting("glm", setting, {"family": family, "control": r_control(fit._control)})
    weights_at = fit._solution.weights_at  # after R's steps, these are one step behind
    if weights_at is not None and np.array_equal(weights_at, fit._solution.beta):
        program.body.append(_GO_ON.format(more=more))
    return program


def beta_program(fit: BetaFit, purpose: str) -> Program:
    own = {"link": string(fit.link.name), "link.phi": string(fit.link_phi.name), "type": string(fit.type)}
    own |= {"hessian": "TRUE"} if fit._record.arguments["hessian"] else {}
    return _fitting("betareg::betareg", read_setting(fit._data, purpose), own)


def dglm_program(fit: DglmFit, purpose: str) -> Program:
    if fit.method not in ("ml", "reml"):
        raise InputError(f"R's dglm package has no method {fit.method!r}, only 'ml' and 'reml'.")
    dformula = deparse_formula(parse_formula(fit.dformula))
    setting = read_setting(fit._data, purpose, dformula)
    own = {"family": r_family(fit.family), "dlink": r_link(fit._estimate.dlink), "method": string(fit.method)}
    given = ["formula", f"dformula = {dformula}", *named(own), *setting.arguments("start")]
    note = "# R's dglm departs from the right fit under a link that is not canonical, and in some REML fits."
    line = f"fit <- {call('dglm::dglm', given)}"
    return Program(setting, [note, line], "print(summary(fit))", " ".join(["dglm::", *own.values()]))


def tweedie_program(result: TweedieProfile, purpose: str) -> Program:
    model = glm_program(result.model, purpose)
    note = "# The model at eqlpy's estimate of the power, which tweedie::tweedie.profile can search for on a grid."
    return Program(model.setting, [note, *model.body], model.shown, model.own)


def boxcox_program(result: BoxCox, purpose: str) -> Program:
    if result._call is None or result._data is None or result._call.arguments["dformula"] is not None:
        raise InputError("R has no Box-Cox profile with a model for the dispersion.")
    model = _fitting("lm", read_setting(result._data, purpose), {"y": "TRUE"})
    profile = call("MASS::boxcox", ["fit", f"lambda = {numbers(result.x)}", "plotit = FALSE"])
    shown = "print(profile$x[which.max(profile$y)])"
    return Program(model.setting, [*model.body, f"profile <- {profile}"], shown, "MASS::")
