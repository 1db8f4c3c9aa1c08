"""What all tests share, and the tolerances that docs/agreement.md leaves out.

Against a live R:

- `glm` is compared with the families of MASS, statmod and gnm too.
- Sandwiches, `link_test`, `goodness_of_fit`, `dose_p`, `dispersiontest`, `gamma_shape` and `qresiduals`: 1e-7.
- `dropterm`, `addterm`, `coeftest`, `coefci`, and fits to files that R wrote: 1e-6.
- `marginal_effects`, against a delta method written in R: 1e-6.
- `confint`: the deviance at each end, 1e-5. With ``test="Rao"``, the score statistic at each end, 1e-6, and Wilson's
  interval, 1e-7. For θ, a loop over ``glm`` with ``uniroot``, 1e-6.
- `simulate`, against R's draws and the fitted distribution: a Kolmogorov–Smirnov test at 0.001.
- `eql`, against a loop over ``glm`` and ``integrate``, and against EQL where it is installed: 1e-5.
- `boxcox`: the maximum and the interval, 1e-6. With weights, offsets or no constant, the judge is R's ``lm``.
- `dtweedie`, as a logarithm: ``dgamma`` and ``dinvgauss`` as for mpmath below, and mgcv's ``ldTweedie``, 1e-8.
- `group_influence`, against refits: 2e-6. Weiderer's (2004) tables, recomputed in R: 1e-5.
- `betareg`, against ``optim`` on ``dbeta``: 1e-4 standard errors.
- Each submodel of `dglm`, against ``glm`` with the other held: 1e-6.
- The fits inside `screen`: deviances, 1e-7, and t-ratios, 1e-5.

Against recorded results:

- The sandwiches of `betareg`: betareg 3.2-6, 1e-6, and differences of the log density, 1e-4.
- `betareg(dist=)`: coefficients, predictions and residuals of eight fits, 1e-7.
- `betamix`: posteriors of four fits, 2e-6, and their standard errors, 1e-5.

Against mpmath or a closed form:

- `glm_nb`, for means up to 1e15: 1e-10.
- `betareg`, for precisions from 0.5 to 1e12 and shares 1e-12 from the bounds: 1e-6 standard errors.
- `dtweedie`, as a logarithm, for p from 1.01 to 6 and φ from 1e-4 to 100: 1e-10 plus 1e-13 of the value.
- `ptweedie`, 1e-11, and `qtweedie`, 1e-9.
- The deviance of a user's `varf`, the normalized saddlepoint, `quasi_density` and `quasi_mean`: 1e-8.
- `saddlepoint_cdf`: its formula, 1e-9, and exact Poisson and binomial tails, 1%.
- `error_rate`: closed forms, 1e-4, and the simulated gap to the true error, 15%.

Against a general optimiser or a separate computation:

- `dglm`: the equations of the ten recorded fits, 1e-7. Its other methods, and profiles with a `dformula`: 1e-6 for
  coefficients and 5e-5 for powers.
- `betamix` with `fixed`, extra components or random starts: 1e-5.
- `betatree` finds the same cut as a fit at every cut, and `masking_pairs` the same pairs as its definition.
- `beta_method` and `lambda_effects`, against `lm` on the cells and on the transformed response: 1e-7.
- `auer` with a family, against `dglm`: 1e-6. With ``boxcox=True``, a general optimiser, 2e-4, and `boxcox`, 1e-5.
- `lenth`, `dong` and the steps of `auer` on the welding data: the digits given.
- `critical_values` and `detection_rates`: 3.5 Monte Carlo standard errors.
- The curves of `plot_effects`, against `predict`: 1e-9. `plot_influence_curves`, against `influence_curve`: 1e-4.
"""

import gc
import json
from pathlib import Path

import matplotlib
import pytest
from hypothesis import settings

from eqlpy import datasets
from eqlpy.display import images

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")
gc.set_threshold(50_000)  # by default the collector walks all the libraries and tests again and again


# Most tests of reports and commands read only their text. Their plots are still drawn, but small and without the
# fitting of margins, which takes half the time. The fixture `true_figures` undoes this.
_TRUE_FIGURES = {"DPI": images.DPI, "LAYOUT": images.LAYOUT}
images.DPI, images.LAYOUT = 40, None


@pytest.fixture
def true_figures(monkeypatch):
    for name, value in _TRUE_FIGURES.items():
        monkeypatch.setattr(images, name, value)


def pytest_collection_finish():
    gc.freeze()


def pytest_collection_modifyitems(items):
    """Make a doubt an error in the tests of dglm, which name each one that they expect."""
    strict = pytest.mark.filterwarnings("error::eqlpy.errors.AssumptionWarning")
    for item in items:
        if item.path.name.startswith(("test_dglm", "test_joint_profiles")):
            item.add_marker(strict, append=False)  # first, so that a test's own filters override it


@pytest.fixture
def yarn():
    return datasets.load("yarn")


@pytest.fixture
def leafblotch():
    return datasets.load("leafblotch")


@pytest.fixture
def claims():
    return datasets.load("simulated_claims")


@pytest.fixture(scope="session")
def recorded():
    """Load a file of numbers recorded from CRAN packages."""
    return lambda name: json.loads((Path(__file__).parents[1] / "r_reference" / f"{name}.json").read_text())


@pytest.fixture
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
