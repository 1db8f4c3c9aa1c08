"""The models, each in a folder of its own.

They are layered in the order `variance`, `transformations`, `tweedie`, `eql`, `dglm`, `beta`, `glm`. Each may
import those after it, and `base`, whose `Model` adds R's fields and the tests of terms to a `Fit`. Coefficients are
matched between models by their part and name. The Tweedie and Box–Cox profiles also have a likelihood of their own,
which `as_likelihood` keeps.
"""
