"""The Tweedie distributions: V(μ) = μ^p, with their exact densities (Jørgensen 1997, chapter 4).

For y > 0 the log density is the saddlepoint form and a remainder,

    −½ log(2π φ y^p) − d(y, μ)/(2φ) + r(log ξ),    ξ = φ y^(p − 2),

and at a zero it is the deviance term alone. For each p, all that is hard is r, a function of one variable.
"""
