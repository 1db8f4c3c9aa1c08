"""What a user calls, and the results that come back."""

from eqlpy.models.base.call_record import FITTERS
from eqlpy.models.base.inputs import glm_control
from eqlpy.models.glms.glm import glm
from eqlpy.models.glms.glm_fit import GlmFit
from eqlpy.models.glms.glm_nb import NbFit, glm_nb
from eqlpy.models.glms.lm import LmFit, lm
from eqlpy.models.joint.dglm import dglm
from eqlpy.models.profiling.boxcox import boxcox
from eqlpy.models.profiling.eql import eql
from eqlpy.models.profiling.eql_result import EqlResult
from eqlpy.models.profiling.tweedie_profile import tweedie_profile
from eqlpy.models.shares.beta_fit import BetaFit
from eqlpy.models.shares.betareg import betareg

FITTERS.update(betareg=betareg, dglm=dglm, glm=glm, glm_nb=glm_nb, lm=lm)
FITTERS.update(boxcox=boxcox, eql=eql, tweedie_profile=tweedie_profile)

__all__ = [
    "BetaFit",
    "EqlResult",
    "GlmFit",
    "LmFit",
    "NbFit",
    "betareg",
    "dglm",
    "eql",
    "glm",
    "glm_control",
    "glm_nb",
    "lm",
]
