"""The two variants behind the tables of Weiderer (2004). They explain his numbers, and are wrong for any other use."""

import numpy as np

import eqlpy as E
from eqlpy.arrays import Floats


def _leverages(x: Floats) -> Floats:
    return np.square(np.linalg.qr(x)[0]).sum(axis=1)


class PrintedVariants:
    """The statistics of a count model with the variance μ(1 + αμ), as his programs computed them."""

    def __init__(self, fit: E.GlmFit, alpha: float) -> None:
        self.fit, self.alpha, self.x = fit, alpha, E.model_matrix(fit).to_numpy()
        self.y, self.mu = np.asarray(fit.y), fit.fitted_values.to_numpy()
        self.weights = self.mu / (1 + alpha * self.mu)
        self.weighted = self.x * np.sqrt(self.weights)[:, None]
        # S's `hat` adds a column of ones, though the weighted matrix has its intercept already.
        self.leverage = _leverages(np.column_stack([np.ones(len(self.y)), self.weighted]))

    def after_deletion(self, coefficients: Floats, alphas: Floats) -> dict[str, Floats]:
        """Return the statistics that follow from the estimates without each case, a row each."""
        means = self.mu * np.exp((coefficients - self.fit.coefficients.to_numpy()) @ self.x.T)
        own, logs = np.diag(means), np.log(means / (1 + alphas[:, None] * means))
        # His (5.26) takes det(X'WX) for det(X'X) det(W).
        log_product = np.log(self.weights).sum() - logs.sum(axis=1) + np.diag(logs)
        return {
            "leverage": self.leverage,
            "dffits": (self.mu - own) / np.sqrt(own * (1 + alphas * own) * self.leverage),
            "covratio": np.exp(log_product) / (1 - _leverages(self.x)),
        }

    def one_step(self, previous: Floats | None = None) -> dict[str, Floats]:
        """Return the one-step statistics.

        S forms Pearson residuals from the weights and the working response of its last iteration. For a fit
        that stopped early, `previous` holds the means that this iteration began with.
        """
        start, h = self.mu if previous is None else previous, self.leverage
        working = (self.y - start) / start + np.log(start / self.mu)
        pearson = working * np.sqrt(start / (1 + self.alpha * start))
        moves = np.linalg.pinv(self.weighted).T * (pearson / (1 - h))[:, None]
        deleted = self.fit.coefficients.to_numpy() - moves
        return self.after_deletion(deleted, np.full(len(h), self.alpha)) | {
            "cook": h * (pearson / (1 - h)) ** 2 / self.x.shape[1],
            "deviance_drop": self.fit.family.dev_resids(self.y, self.mu, 1) + h * pearson**2 / (1 - h),
            "coefficients": deleted,
        }
