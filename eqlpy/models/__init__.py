"""What a user calls, and the results that come back."""

from eqlpy.models.beta_fit import BetaFit
from eqlpy.models.betareg import betareg
from eqlpy.models.call_record import FITTERS
from eqlpy.models.dglm import dglm
from eqlpy.models.eql import eql
from eqlpy.models.eql_result import EqlResult
from eqlpy.models.glm import glm
from eqlpy.models.glm_fit import GlmFit
from eqlpy.models.glm_nb import NbFit, glm_nb
from eqlpy.models.inputs import glm_control
from eqlpy.models.lm import LmFit, lm

FITTERS.update(betareg=betareg, dglm=dglm, glm=glm, glm_nb=glm_nb, lm=lm)

__all__ = [
    "BetaFit",
    "EqlResult",
    "GlmFit",
    "LmFit",
    "NbFit",
    "betareg",
    "eql",
    "glm",
    "glm_control",
    "glm_nb",
    "lm",
]
