"""What a user calls, and the results that come back."""

from eqlpy.models.eql import eql
from eqlpy.models.eql_result import EqlResult
from eqlpy.models.glm import glm
from eqlpy.models.glm_fit import GlmFit
from eqlpy.models.inputs import glm_control

__all__ = ["EqlResult", "GlmFit", "eql", "glm", "glm_control"]
