import itertools

import numpy as np
import pandas as pd
import pytest

from eqlpy import datasets


@pytest.fixture
def welding():
    return datasets.load("welding")


@pytest.fixture
def factorial():
    """Make a full factorial in A, B, ... with the response mean(d) + exp(log_variance(d) / 2) * noise."""

    def make(k, mean=lambda d: 0, log_variance=lambda d: 0, seed=0):
        d = pd.DataFrame(itertools.product([-1, 1], repeat=k), columns=list("ABCDEFG"[:k]))
        noise = np.random.default_rng(seed).normal(size=len(d))
        return d.assign(y=mean(d) + np.exp(log_variance(d) / 2) * noise)

    return make


@pytest.fixture
def plackett_burman():
    first = [1, 1, -1, 1, 1, 1, -1, -1, -1, 1, -1]
    return pd.DataFrame([*(np.roll(first, i) for i in range(11)), [-1] * 11], columns=list("ABCDEFGHJKL"))


@pytest.fixture
def dispersion_t():
    """The t-ratios of a dglm fit as in Lee and Nelder's dispersion GLM, with prior weights 1 - h and scale 2."""

    def ratios(fit):
        z, gamma = np.asarray(fit.z), fit.dispersion_fit.coefficients.to_numpy()
        basis = np.linalg.qr(np.asarray(fit.x) * np.exp(-z @ gamma / 2)[:, None])[0]
        information = (z.T * (1 - (basis**2).sum(axis=1))) @ z / 2
        return (gamma / np.sqrt(np.diag(np.linalg.inv(information))))[1:]

    return ratios
