"""What `eql` does differently with a model for the dispersion."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from eqlpy.arrays import Floats
from eqlpy.errors import InputError
from eqlpy.families import Link
from eqlpy.inference.joint_profile import METHOD_OF, JointProfile
from eqlpy.inference.objective import Criterion
from eqlpy.models.base.model_data import ModelData
from eqlpy.models.joint.dglm import read_dlink
from eqlpy.models.joint.dglm_comparing import read_dformula
from eqlpy.models.joint.dglm_estimate import JointEstimate, joint_rows, log_variances
from eqlpy.models.joint.dglm_fit import DglmFit
from eqlpy.models.profiling.eql_remarks import describe_point
from eqlpy.models.profiling.eql_setup import Setup
from eqlpy.solver.joint import JOINT_CONTROL
from eqlpy.solver.joint_criteria import METHODS


def read_dispersion_model(
    dformula: Any, dlink: Any, unusable: Mapping[str, Any], criterion: Criterion, by_scoring: bool
) -> Link:
    """Return the link of the dispersion, and refuse what cannot go with a model for it."""
    link = read_dlink(dlink)
    if dformula is None:
        if link.name != "log":
            raise InputError("dlink is the link of a model for the dispersion, so it needs a dformula.")
        return link
    read_dformula(dformula)
    given = [name for name, value in unusable.items() if value is not None]
    given += ["phi_method"] * (criterion.phi_method != "pearson") + ["method='glm.fit'"] * by_scoring
    if given:
        raise InputError(
            f"With a dformula, eql estimates the mean and the dispersion together from starts of its own, so "
            f"{given[0]} does not apply. Leave it out."
        )
    return link


def joint_profile(setup: Setup, dlink: Link, trials: Floats, maxit: int) -> JointProfile:
    both = joint_rows(setup.data, METHODS[METHOD_OF[setup.criterion.name]])
    criterion = replace(setup.criterion, dispersion=None)
    return JointProfile(setup.data.rows, both, setup.family, criterion, dlink, trials, maxit)


def joint_model(
    profile: JointProfile, data: ModelData, point: Floats
) -> tuple[DglmFit | None, tuple[str, ...]]:
    """Return the `dglm` at a point, if there is one, and what to warn of."""
    if (outcome := profile.outcome(point)) is None:
        return None, (f"The model at {describe_point(profile.family.params, point)} could not be fitted.",)
    family = profile.member(point)
    logs = log_variances(profile.both.block, family)
    estimate = JointEstimate(profile.both, outcome, family, profile.dlink, profile.method, logs)
    return DglmFit._of(data, estimate, JOINT_CONTROL), estimate.warnings
