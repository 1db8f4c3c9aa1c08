"""A scikit-learn regressor that chooses its variance power. It needs the extra ``sklearn``."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from eqlpy.arguments import as_flag, as_floats, as_number, match_arg
from eqlpy.arrays import ByRow, Data, Floats
from eqlpy.errors import AssumptionWarning, EqlError, EqlWarning, InputError, warn
from eqlpy.families import make_link, powerVarianceFamily, tweedie
from eqlpy.formula.limits import MAX_COLUMNS, MAX_VALUES
from eqlpy.formula.row_labels import labels_of
from eqlpy.models.eql.eql import eql
from eqlpy.models.glm.glm import glm
from eqlpy.models.tweedie.profile import tweedie_profile
from eqlpy.models.variance.estimate import estimate_variance

try:
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "eqlpy.sklearn needs scikit-learn 1.6 or later. Run `python -m pip install -U scikit-learn`."
    ) from error

__all__ = ["EqlRegressor"]

_LINK_POWERS = {"log": 0.0, "identity": 1.0, "sqrt": 0.5, "inverse": -1.0}
_HIGHEST_WITH_ZEROS = 1.99  # from 2 on, the deviance of a zero is infinite
_METHODS = ("auto", "eql", "reml", "pseudo", "tweedie", "variance")
_WAY_OUT = 'In EqlRegressor, method="variance" chooses the power from the mean and the variance alone.'


def _read_weights(sample_weight: ArrayLike | None, n: int) -> Floats:
    weights = as_floats(1 if sample_weight is None else sample_weight, "sample_weight")
    if weights.shape not in ((), (n,)) or not (np.isfinite(weights) & (weights >= 0)).all():
        raise InputError(f"sample_weight must have a finite number, not negative, for each of the {n} rows.")
    if not weights.any():
        raise InputError("Every sample_weight is zero. At least one weight must be positive.")
    return np.broadcast_to(weights, n)


def _dense(X: Data) -> Floats:
    if not sparse.issparse(X):
        return X
    rows, columns = X.shape
    if columns > MAX_COLUMNS or rows * columns > MAX_VALUES:
        raise InputError(
            f"X has {rows:,} rows of {columns:,} columns, and the limits are {MAX_COLUMNS:,} columns and "
            f"{MAX_VALUES:,} numbers. Merge rare levels, or give the factors to eql in a formula."
        )
    return X.toarray()


def _are_whole(values: Floats) -> bool:
    return bool((np.abs(values - values.round()) <= 1e-12 * values).all())


def _naming_the_way_out(estimate: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Call `estimate` and pass on its warnings, with the regressor's own remedy for those about an assumption."""
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            return estimate(*arguments, **options)
    finally:
        for each in caught:
            if issubclass(each.category, EqlWarning):
                remedy = f" {_WAY_OUT}" * issubclass(each.category, AssumptionWarning)
                warn(f"{each.message}{remedy}", each.category)
            else:
                warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


class EqlRegressor(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """A GLM with the variance φ μ^power / weight, whose power is estimated from the data.

    Parameters
    ----------
    power
        A fixed power; by default it is estimated.
    method
        How: ``"eql"``, ``"reml"`` or ``"pseudo"`` as in `eql`, ``"tweedie"`` as in `tweedie_profile`,
        or ``"variance"``, the power of the model that `estimate_variance` recommends, which assumes no law.
        ``"auto"`` is ``"eql"`` for a positive response, ``"pseudo"`` for counts, or counts per unit of weight,
        with zeros, and ``"tweedie"`` for amounts with zeros.
    power_range
        An estimate outside this range is moved to its nearer end, with a warning.
    link
        ``"log"``, ``"identity"``, ``"sqrt"`` or ``"inverse"``.
    fit_intercept
        Whether the model has an intercept.
    keep_data
        Whether to keep `model_` and `profile_`, which hold the training rows. Without them the regressor predicts
        the same, and its pickle is about a kilobyte, however many rows there were.

    Attributes
    ----------
    power_, dispersion_
        The power that was used, and φ.
    coef_, intercept_
        The coefficients; 0 for a column that depends on earlier ones.
    model_, profile_
        The `glm`, and the result that the power came from. `profile_` is None if the power was not estimated, and
        both are None with ``keep_data=False``.

    Notes
    -----
    With ``method="variance"`` the response may have zeros, and its variance is always taken as a power of the mean,
    even if it lies between 0 and 1. Where the data cannot tell the power, it warns and takes that of the model which
    `estimate_variance` recommends. If the rows give no estimate at all, as in a tiny fold, any method warns and
    takes 2, or 1.5 with zeros. With zeros, an estimate above 1.99 is moved there.

    There is no penalty. A sparse `X` is made dense for the fit, so for a factor with many levels a formula is faster.

    References
    ----------
    The interface is that of scikit-learn's ``TweedieRegressor``. The EQL estimate is that of Thaler (2009).

    Examples
    --------
    >>> from eqlpy import datasets
    >>> yarn = datasets.load("yarn")
    >>> round(EqlRegressor().fit(yarn[["x1", "x2", "x3"]], yarn["cycles"]).power_, 3)
    2.494
    """

    keep_data = True  # for a regressor that was pickled before it had this parameter

    def __init__(
        self,
        power: float | None = None,
        *,
        method: str = "auto",
        power_range: tuple[float, float] = (0, 4),
        link: str = "log",
        fit_intercept: bool = True,
        keep_data: bool = True,
    ) -> None:
        self.power = power
        self.method = method
        self.power_range = power_range
        self.link = link
        self.fit_intercept = fit_intercept
        self.keep_data = keep_data

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        tags.input_tags.sparse = True
        return tags

    def _estimate(
        self, formula: str, rows: dict[str, Any], link: str, y: Floats, weights: Floats
    ) -> tuple[float, Any]:
        """Return the power and its profile. `y` and `weights` are those of the rows with a positive weight."""
        method = match_arg(self.method, _METHODS, "method")
        ends, zeros = as_floats(self.power_range, "power_range"), not y.all()
        highest = _HIGHEST_WITH_ZEROS if zeros else np.inf
        if ends.shape != (2,) or not ends[0] <= min(ends[1], highest):
            raise InputError(
                f"power_range must be a lower and an upper end{', the lower one below 2' * zeros}, "
                f"not {self.power_range!r}."
            )
        if zeros and method in ("eql", "reml"):
            raise InputError(
                f"y has zeros, which method={method!r} cannot take. Use 'variance', 'pseudo' or 'tweedie'."
            )
        counts = _are_whole(y) or _are_whole(y * weights)
        if method == "auto":
            method = "eql" if not zeros else "pseudo" if counts else "tweedie"
        profile: Any = None
        try:
            family = powerVarianceFamily(link)
            if method == "variance":
                kind = None if y.max() > 1 else "counts" if counts else "amounts"  # never shares
                profile = estimate_variance(formula, family=family, kind=kind, **rows)
                found = float(profile.choice.point[0])
            elif method == "tweedie":
                profile = _naming_the_way_out(tweedie_profile, formula, link_power=_LINK_POWERS[link], **rows)
                found = float(profile.p_max)
            else:
                profile = _naming_the_way_out(eql, formula, None, family, verbose=0, criterion=method, **rows)
                found = float(profile.param_max["theta"][0])
        except EqlError as error:  # one fold with too few rows should not end a cross-validation
            power = float(np.clip(1.5 if zeros else 2, *ends))
            warn(f"The power could not be estimated, so it is set to {power:g}. {error}")
            return power, None
        power = float(np.clip(found, ends[0], min(ends[1], highest)))
        limit = "what zeros allow" if power == highest else "power_range"
        if method == "variance" and found != (estimate := profile.param_max["theta"][0]):
            own = "is not estimated" if np.isnan(estimate) else f"is not the estimate, {estimate:.4g}"
            moved = f" That lies outside {limit}, so it is set to {power:g}." * (power != found)
            warn(f"The power {own}. The model to use has {found:.4g}, {profile.choice.reason}.{moved}")
        elif power != found:
            warn(f"The estimated power, {found:.4g}, lies outside {limit}, so it is set to {power:g}.")
        return power, profile

    def fit(self, X: Data, y: ByRow, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model. A weight, such as an exposure, divides the variance of its row."""
        labels = labels_of(X, "X")
        labels.check("y", y)
        labels.check("sample_weight", sample_weight)
        X, y = validate_data(self, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=True)
        link, weights = match_arg(self.link, list(_LINK_POWERS), "link"), _read_weights(sample_weight, len(y))
        intercept, y = as_flag(self.fit_intercept, "fit_intercept"), as_floats(y, "y")
        keep_data = as_flag(self.keep_data, "keep_data")
        if (y < 0).any() or not y[weights > 0].any():
            raise InputError(
                "y must not be negative, nor zero in every row: its variance is a power of its mean."
            )
        formula = f"y ~ {'0 + ' * (not intercept)}X"
        rows: dict[str, Any] = {
            "env": {"y": y, "X": _dense(X)},
            "weights": None if sample_weight is None else weights,
        }
        if self.power is None:
            self.power_, profile = self._estimate(formula, rows, link, y[weights > 0], weights[weights > 0])
        else:
            self.power_, profile = as_number(self.power, "power"), None
        model = glm(
            formula,
            tweedie(self.power_, _LINK_POWERS[link]),
            control={"epsilon": 1e-12, "maxit": 100},
            **rows,
        )
        beta = model.coefficients.fillna(0).to_numpy()
        self.intercept_, self.coef_ = float(beta[0]) * intercept, beta[int(intercept) :].copy()
        self.dispersion_ = model.phi()
        self.model_: Any = model if keep_data else None
        self.profile_: Any = profile if keep_data else None
        self._link = make_link(link)
        return self

    def predict(self, X: Data) -> Floats:
        """Return the fitted mean of each row."""
        check_is_fitted(self, "model_")
        X = validate_data(self, X, accept_sparse="csr", dtype=np.float64, reset=False)
        return self._link.linkinv(X @ self.coef_ + self.intercept_)
