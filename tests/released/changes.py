"""The output that was changed on purpose since the release.

The recordings stay as they are. A change replaces one passage, and the rest of that output is still compared.
"""

import re
import textwrap
from typing import NamedTuple


class Change(NamedTuple):
    reason: str
    outputs: list[tuple[str, str]]
    old: str
    new: str


DOUBT = (
    "This estimate and its interval may be wrong: in most rows the coefficient of variation is above 0.45, where "
    "the criterion follows the skewness more than the variances; the residuals have longer tails than the interval "
    "allows for. estimate_variance needs only the mean and the variance to be right."
)
WARNS = "The leaf blotch shares are too skewed for EQL, which now says so."
MARKS = "A warning marks the tests as in doubt."
SCRIPTS = [(name, "r_script") for name in ("eql", "eql_grid", "eql_two")]
STARTS = "CRAN's EQL stopped early in some units of the response, so it starts at the converged fit."
END = ""  # as the old passage, it puts the new one at the end

CHANGES = [
    Change(
        WARNS,
        [("eql_two", "repr"), ("eql_two.summary", "repr")],
        END,
        "\n\n" + textwrap.fill(f"Warning: {DOUBT}", 79),
    ),
    Change(WARNS, [("eql_two", "html"), ("eql_two.summary", "html")], "</div>", f"<p>{DOUBT}</p>\n</div>"),
    Change(
        MARKS,
        [("eql_two.summary", "repr"), ("eql_two.summary", "html")],
        "Familiar variances:",
        "Familiar variances (in doubt: see the warnings):",
    ),
    Change(MARKS, [("eql_two.summary", "repr"), ("eql_two.summary", "html")], "rejected", "rejected?"),
    Change(MARKS, [("eql_two.summary", "repr"), ("eql_two.summary", "html")], "admitted", "admitted?"),
    Change("The marks widen their column.", [("eql_two.summary", "repr")], " at 95%", "  at 95%"),
    Change(
        "A report does not state an estimate in doubt as a fact.",
        [("eql_two", "finding")],
        "The variance of resp depends on its mean as V(mu) = mu^k (1 - mu)^l, with",
        "The search for the variance of resp, as V(mu) = mu^k (1 - mu)^l, ended at",
    ),
    Change(
        "A report gives no verdict that a warning undermines.",
        [("eql_two", "finding")],
        "The data are consistent with the Wedderburn variance. At the 95% level the data rule out the binomial "
        "variance.",
        "The warnings put this estimate and its interval in doubt, so no conclusion is drawn from them.",
    ),
    Change(
        "The warnings now lead the report, so none are below the finding.",
        [("tweedie_profile", "finding")],
        "<p>Read the warnings below before you rely on this.</p>",
        "",
    ),
    Change(
        "The dispersion stands with the estimates, and the finding says which power the model has.",
        [("tweedie_profile", "finding")],
        "Maximum-likelihood dispersion at p = 1.7: 2.046. As in R, the standard errors below use "
        "Pearson&#x27;s estimate.",
        "The model below has p = 1.7, the best of the powers asked for.",
    ),
    Change(
        "The deviance failed in R at a share of zero.",
        [("eql_two", "r_script")],
        "    2 * integrate(on_logits, qlogis(mu), qlogis(y), rel.tol = 1e-11, stop.on.error = FALSE)$value\n",
        "    ends <- sort(qlogis(c(mu, y))) # integrate takes an upper limit of -Inf for Inf\n"
        "    2 * abs(integrate(on_logits, ends[1], ends[2], rel.tol = 1e-11, stop.on.error = FALSE)$value)\n",
    ),
    Change(
        STARTS,
        SCRIPTS,
        "  by_row <- eval",
        "  # The package stops early where the unit of y makes the deviance small, so it starts at the converged fit.\n"
        "  start_at <- function(point) {\n"
        "    replace(numeric(length(coef(frame))), !is.na(coef(frame)), coef(fit_at(member(point))))\n"
        "  }\n  by_row <- eval",
    ),
    Change(
        STARTS,
        SCRIPTS,
        "\n      control = list(epsilon = 1e-12, maxit = 200), ",
        " start = start_at(point),\n      ",
    ),
    Change(
        "The script prints CRAN's values.",
        SCRIPTS,
        END,
        'if (exists("cran", inherits = FALSE)) print(cbind(points, eql = values, EQL.package = cran))\n',
    ),
]


def without_stars(text):
    """Take out the significance stars that a notebook's tables have gained."""
    return re.sub(r'<th class="stars"[^>]*>[*.]*</th>|\n<p class="stars">.*?</p>', "", text)


def with_changes(output, recorded):
    """Return what an output should be now. Each passage to replace must occur exactly once."""
    for change in CHANGES:
        if output not in change.outputs:
            continue
        if change.old == END:
            recorded += change.new
        else:
            assert recorded.count(change.old) == 1, change
            recorded = recorded.replace(change.old, change.new)
    return recorded
