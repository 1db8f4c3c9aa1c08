"""An information criterion of one fit, or the table of several with labels that tell them apart."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from eqlpy.core.fit import WITH_ENDS, Fit, as_likelihood
from eqlpy.errors import ArgumentError, warn


def _traits(fit: Fit) -> list[str]:
    about, given = fit.about(), fit.data.row_arguments
    name = about.family if about.family.startswith(about.name) else about.name
    link = getattr(fit, "link", None) or fit.parts[0].link  # a tree has a link, but no parts
    by_row = (f"{each} = {given[each]}" if each in given else "" for each in ("weights", "offset", "subset"))
    return [name, f"{about.link or link.name} link", *by_row]


def _told_apart(fits: Sequence[Fit]) -> list[str]:
    """Label fits by their formulas. Those that share one also get what they differ in, or else a number."""
    labels = [fit.label for fit in fits]
    for label in set(labels):
        alike = [i for i, own in enumerate(labels) if own == label]
        if len(alike) == 1:
            continue
        traits = [_traits(fits[i]) for i in alike]
        differing = [values for values in zip(*traits, strict=True) if len(set(values)) > 1]
        notes = [", ".join(filter(None, own)) for own in zip(*differing, strict=True)] or [""] * len(alike)
        for i, note in zip(alike, notes, strict=True):
            number = f"model {i + 1}" * (notes.count(note) > 1 or not note)
            labels[i] = f"{label} ({', '.join(filter(None, [note, number]))})"
    return labels


def _has_ends(fit: Fit) -> bool:
    """Say whether 0 and 1 have a probability. A tree has no single law, and never gives them one."""
    with suppress(ArgumentError):
        return fit.law().measure == WITH_ENDS
    return False


def _why_incomparable(name: str, fits: Sequence[Fit]) -> str:
    if len({fit.nobs for fit in fits}) > 1:
        return "The models were not all fitted to the same number of rows"
    if len(set(map(_has_ends, fits))) > 1:
        return "Only some of the models give 0 and 1 a probability"
    if name == "BIC":
        penalties = [(fit.BIC() - fit.AIC(0)) / (fit.log_likelihood()[1] or np.nan) for fit in fits]
        if np.ptp(penalties) > 1e-6:
            return "Only some of the models count their weights as rows"
    return ""


def criterion_of(name: str, results: Sequence[Fit], **options: float) -> float | pd.DataFrame:
    """Return what the method `name` gives for one result, or a table of that for several."""
    fits = [as_likelihood(result, name) for result in results]
    values = [getattr(fit, name)(**options) for fit in fits]
    if len(fits) == 1:
        return values[0]
    if reason := _why_incomparable(name, fits):
        warn(f"{reason}, so their {name}s cannot be compared.")
    return pd.DataFrame({"df": [fit.logLik().df for fit in fits], name: values}, _told_apart(results))
