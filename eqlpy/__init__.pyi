# The public names. __init__.py reads this file, and imports each name when it is first used.

from eqlpy import datasets
from eqlpy.approx.cumulant_functions import (
    Cumulants,
    binomialCumulants,
    cumulants,
    gammaCumulants,
    gaussianCumulants,
    inverseGaussianCumulants,
    poissonCumulants,
    tweedieCumulants,
)
from eqlpy.approx.expansion import edgeworth, edgeworth_cdf
from eqlpy.approx.polynomials import hermite
from eqlpy.approx.quasi import quasi_density, quasi_mean
from eqlpy.approx.result import Approximation, approximation
from eqlpy.approx.saddle import saddlepoint, saddlepoint_cdf
from eqlpy.conventions import r_version
from eqlpy.core.inputs import glm_control
from eqlpy.diagnostics.alpha_sweep import AlphaSweep, alpha_sweep
from eqlpy.diagnostics.case_influence import CaseInfluence, case_influence
from eqlpy.diagnostics.check_plots import envelope, plot_envelope, plot_influence, plot_spread
from eqlpy.diagnostics.downweighting import Downweighting, downweight, influence_curve, plot_influence_curves
from eqlpy.diagnostics.group_influence import GroupInfluence, group_influence
from eqlpy.diagnostics.influence_measures import InfluenceMeasures
from eqlpy.diagnostics.linear_outliers import outlier_test, press
from eqlpy.diagnostics.masking import masking_pairs
from eqlpy.diagnostics.param_influence import param_influence
from eqlpy.diagnostics.simulate import simulate
from eqlpy.effects.average_effects import marginal_effects
from eqlpy.effects.effect_plots import plot_effects
from eqlpy.effects.marginal_means import contrast, emmeans, pairs
from eqlpy.effects.result import EmmGrid, EmmList
from eqlpy.effects.term_plots import termplot
from eqlpy.errors import (
    ArgumentError,
    AssumptionWarning,
    ConvergenceWarning,
    EqlError,
    EqlWarning,
    FitError,
    FormulaError,
    InputError,
    RUnavailableError,
)
from eqlpy.extractors import (
    coefficients,
    confint_default,
    df_residual,
    lm_influence,
    model_frame,
    model_matrix,
    resid,
    weights,
)
from eqlpy.families import (
    Family,
    Gamma,
    Link,
    LinkFamily,
    VarianceFamily,
    asymmetricLinkFamily,
    binomial,
    custom_link,
    extBinomialVarianceFamily,
    gaussian,
    inverse_gaussian,
    make_link,
    negative_binomial,
    negativeBinomialVarianceFamily,
    poisson,
    power,
    powerLinkFamily,
    powerVarianceFamily,
    quasi,
    quasibinomial,
    quasipoisson,
    tweedie,
    varianceFamily,
    wedderburn,
)
from eqlpy.families.tweedie_law.functions import dtweedie, ptweedie, qtweedie, rtweedie
from eqlpy.files import read_table
from eqlpy.generics import (
    AIC,
    BIC,
    AICc,
    add1,
    anova,
    coef,
    confint,
    cooks_distance,
    covratio,
    deviance,
    dfbeta,
    dfbetas,
    dffits,
    dim,
    drop1,
    extractAIC,
    fitted,
    gleverage,
    hatvalues,
    influence_measures,
    logLik,
    lrtest,
    nobs,
    plot,
    predict,
    qresiduals,
    residuals,
    rstandard,
    rstudent,
    sigma,
    step,
    summary,
    update,
    vcov,
    waldtest,
)
from eqlpy.inference.adequacy import error_rate, goodness_of_fit, plot_link
from eqlpy.inference.bootstrap import Bootstrap, bootstrap
from eqlpy.inference.coefficient_tests import coefci, coeftest
from eqlpy.inference.combinations import dose_p, linear_combination, ratios, tidy
from eqlpy.inference.dispersion import (
    DispersionTest,
    GammaShape,
    dispersiontest,
    gamma_dispersion,
    gamma_shape,
)
from eqlpy.inference.hypotheses import linearHypothesis, link_test
from eqlpy.inference.inflation import vif
from eqlpy.inference.information_criteria import information_criteria
from eqlpy.inference.mass_terms import addterm, dropterm, stepAIC
from eqlpy.inference.park import ParkTest, park_test
from eqlpy.inference.partial_tests import Anova
from eqlpy.inference.profile_tests import plot_profiles, profile_test
from eqlpy.inference.sandwiches import sandwich, vcovCL, vcovHC
from eqlpy.inference.side_by_side import ModelComparison, compare_models
from eqlpy.inference.tukey import TukeyComparisons, TukeyHSD
from eqlpy.models.beta.betareg import betareg
from eqlpy.models.beta.extended_result import ExtendedBetaFit
from eqlpy.models.beta.mixture.betamix import betamix
from eqlpy.models.beta.mixture.components import extraComponent
from eqlpy.models.beta.mixture.functions import ICL, clusters, posterior
from eqlpy.models.beta.mixture.result import BetaMixture
from eqlpy.models.beta.result import BetaFit
from eqlpy.models.beta.tree.betatree import betatree
from eqlpy.models.beta.tree.nodes import TreeNode
from eqlpy.models.beta.tree.result import BetaTree, sctest
from eqlpy.models.dglm.dglm import dglm, dglm_control
from eqlpy.models.dglm.result import DglmFit
from eqlpy.models.eql.eql import eql
from eqlpy.models.eql.result import EqlResult
from eqlpy.models.glm.aov import AovFit, aov
from eqlpy.models.glm.glm import glm
from eqlpy.models.glm.glm_nb import NbFit, glm_nb
from eqlpy.models.glm.lm import LmFit, lm
from eqlpy.models.glm.result import GlmFit
from eqlpy.models.transformations.beta_method import BetaMethod, beta_method
from eqlpy.models.transformations.boxcox import boxcox
from eqlpy.models.transformations.boxcox_result import BoxCox
from eqlpy.models.transformations.deviance_curves import DevianceCurves, deviance_curves, deviance_plot
from eqlpy.models.transformations.lambda_effects import LambdaEffects, lambda_effects, lambda_plot
from eqlpy.models.tweedie.aic import AICtweedie
from eqlpy.models.tweedie.profile import tweedie_profile
from eqlpy.models.tweedie.result import TweedieProfile
from eqlpy.models.variance.estimate import estimate_variance
from eqlpy.models.variance.result import VarianceEstimate
from eqlpy.rcheck import assert_agrees_with_r, compare_with_r, r_script
from eqlpy.reports import write_report
from eqlpy.screening.methods import (
    auer,
    bergman_hynen,
    box_meyer,
    dong,
    halfnormal_plot,
    lenth,
    pan_taam,
    screen,
)
from eqlpy.screening.result import Screening
from eqlpy.screening.simulation import (
    DetectionRates,
    critical_values,
    detection_rates,
    tabled_critical_values,
)
from eqlpy.stored.loaded import LoadedModel
from eqlpy.stored.store import load_model, save_model
from eqlpy.tidiers import augment, glance
from ttutils import check

__version__: str

__all__ = [
    "AIC",
    "BIC",
    "ICL",
    "AICc",
    "AICtweedie",
    "AlphaSweep",
    "Anova",
    "AovFit",
    "Approximation",
    "ArgumentError",
    "AssumptionWarning",
    "BetaFit",
    "BetaMethod",
    "BetaMixture",
    "BetaTree",
    "Bootstrap",
    "BoxCox",
    "CaseInfluence",
    "ConvergenceWarning",
    "Cumulants",
    "DetectionRates",
    "DevianceCurves",
    "DglmFit",
    "DispersionTest",
    "Downweighting",
    "EmmGrid",
    "EmmList",
    "EqlError",
    "EqlResult",
    "EqlWarning",
    "ExtendedBetaFit",
    "Family",
    "FitError",
    "FormulaError",
    "Gamma",
    "GammaShape",
    "GlmFit",
    "GroupInfluence",
    "InfluenceMeasures",
    "InputError",
    "LambdaEffects",
    "Link",
    "LinkFamily",
    "LmFit",
    "LoadedModel",
    "ModelComparison",
    "NbFit",
    "ParkTest",
    "RUnavailableError",
    "Screening",
    "TreeNode",
    "TukeyComparisons",
    "TukeyHSD",
    "TweedieProfile",
    "VarianceEstimate",
    "VarianceFamily",
    "add1",
    "addterm",
    "alpha_sweep",
    "anova",
    "aov",
    "approximation",
    "assert_agrees_with_r",
    "asymmetricLinkFamily",
    "auer",
    "augment",
    "bergman_hynen",
    "beta_method",
    "betamix",
    "betareg",
    "betatree",
    "binomial",
    "binomialCumulants",
    "bootstrap",
    "box_meyer",
    "boxcox",
    "case_influence",
    "check",
    "clusters",
    "coef",
    "coefci",
    "coefficients",
    "coeftest",
    "compare_models",
    "compare_with_r",
    "confint",
    "confint_default",
    "contrast",
    "cooks_distance",
    "covratio",
    "critical_values",
    "cumulants",
    "custom_link",
    "datasets",
    "detection_rates",
    "deviance",
    "deviance_curves",
    "deviance_plot",
    "df_residual",
    "dfbeta",
    "dfbetas",
    "dffits",
    "dglm",
    "dglm_control",
    "dim",
    "dispersiontest",
    "dong",
    "dose_p",
    "downweight",
    "drop1",
    "dropterm",
    "dtweedie",
    "edgeworth",
    "edgeworth_cdf",
    "emmeans",
    "envelope",
    "eql",
    "error_rate",
    "estimate_variance",
    "extBinomialVarianceFamily",
    "extraComponent",
    "extractAIC",
    "fitted",
    "gammaCumulants",
    "gamma_dispersion",
    "gamma_shape",
    "gaussian",
    "gaussianCumulants",
    "glance",
    "gleverage",
    "glm",
    "glm_control",
    "glm_nb",
    "goodness_of_fit",
    "group_influence",
    "halfnormal_plot",
    "hatvalues",
    "hermite",
    "influence_curve",
    "influence_measures",
    "information_criteria",
    "inverseGaussianCumulants",
    "inverse_gaussian",
    "lambda_effects",
    "lambda_plot",
    "lenth",
    "linearHypothesis",
    "linear_combination",
    "link_test",
    "lm",
    "lm_influence",
    "load_model",
    "logLik",
    "lrtest",
    "make_link",
    "marginal_effects",
    "masking_pairs",
    "model_frame",
    "model_matrix",
    "negativeBinomialVarianceFamily",
    "negative_binomial",
    "nobs",
    "outlier_test",
    "pairs",
    "pan_taam",
    "param_influence",
    "park_test",
    "plot",
    "plot_effects",
    "plot_envelope",
    "plot_influence",
    "plot_influence_curves",
    "plot_link",
    "plot_profiles",
    "plot_spread",
    "poisson",
    "poissonCumulants",
    "posterior",
    "power",
    "powerLinkFamily",
    "powerVarianceFamily",
    "predict",
    "press",
    "profile_test",
    "ptweedie",
    "qresiduals",
    "qtweedie",
    "quasi",
    "quasi_density",
    "quasi_mean",
    "quasibinomial",
    "quasipoisson",
    "r_script",
    "r_version",
    "ratios",
    "read_table",
    "resid",
    "residuals",
    "rstandard",
    "rstudent",
    "rtweedie",
    "saddlepoint",
    "saddlepoint_cdf",
    "sandwich",
    "save_model",
    "screen",
    "sctest",
    "sigma",
    "simulate",
    "step",
    "stepAIC",
    "summary",
    "tabled_critical_values",
    "termplot",
    "tidy",
    "tweedie",
    "tweedieCumulants",
    "tweedie_profile",
    "update",
    "varianceFamily",
    "vcov",
    "vcovCL",
    "vcovHC",
    "vif",
    "waldtest",
    "wedderburn",
    "weights",
    "write_report",
]
