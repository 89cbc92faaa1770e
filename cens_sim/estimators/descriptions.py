"""What reports say of each estimator: what it is, what it assumes and what it estimates."""

import math
from dataclasses import dataclass, replace

from cens_sim.estimators.estimate import Data, Estimate


@dataclass(frozen=True)
class Description:
    """The words for one estimator. The defaults are for a user's own.

    Attributes:
        summary: What the method is.
        fit_name: The fit that its intervals are centred on. `{name}` is the method's name.
        assumption: What those intervals assume. `{errors}` and `{scale}` are a likelihood's.
        estimand: What a coefficient is a change in. `{centre}` is the mean or a quantile.
        informative_rows: The words that complete "too few rows are …".
        score_label: What cross-validation minimises.
    """

    summary: str = "a user's estimator"
    fit_name: str = "{name} fit"
    assumption: str = "Assumes that the estimates are unbiased and roughly normal."
    estimand: str = "{centre}"
    informative_rows: str = "in the data"
    score_label: str = "Held-out quantile loss"

    def meaning(self, name: str, data: Data, fit: Estimate) -> str:
        """Return the words that complete "a coefficient is a change in …", such as "the median"."""
        centre = "the median" if data.quantile == 0.5 else f"the {data.quantile:g} quantile"
        if fit.distribution:
            from cens_sim.model.distributions import find_distribution

            law, is_constant = find_distribution(fit.distribution), data.scale_X is None
            # With one σ, the mean and all the quantiles have the same slopes.
            if law.mean == law.quantile(data.quantile) or (is_constant and math.isfinite(law.mean)):
                centre = "the mean"
        return self.estimand.format(centre=centre, name=name)


NAIVE = Description(
    "the LAD lasso, with censoring ignored",
    "quantile fit with censoring ignored",
    "NL ignores the censoring. These intervals do not allow for the bias that this causes.",
    "{centre}, with censored values taken as their limits",
)
RESTRICTED = Description(
    "the LAD lasso on the uncensored rows",
    "quantile fit to the uncensored rows",
    "RL drops the censored rows. These intervals do not allow for the bias that this causes.",
    "{centre} among the uncensored rows",
    "uncensored",
)
LOCAL_POWELL = Description(
    "CL by the usual local iteration, with no proof",
    "local Powell fit",
    "Assumes that the quantile of the latent response is linear. The estimates are those of the "
    "local fit, which is what is resampled, and may differ from the global one.",
    informative_rows="fitted within the limits",
)
POWELL = replace(LOCAL_POWELL, summary="the ℓ1-penalised Powell estimator, minimised globally")
TUNED_POWELL = replace(LOCAL_POWELL, summary="CL, with λ chosen by cross-validation")
ADAPTIVE_POWELL = replace(LOCAL_POWELL, summary="CL, reweighted to spare large coefficients")
PENG_HUANG = Description(
    "censored quantile regression that needs only the censored rows' limits",
    "Peng–Huang fit",
    "Assumes that every quantile from the uncensored end up to this one is linear, and that the "
    "limits are independent of the response, given the predictors.",
    informative_rows="uncensored",
)
THREE_STEP = Description(
    "Chernozhukov and Hong's quantile fit to the rows that are unlikely to be censored",
    assumption="Assumes that the quantile of the latent response is linear.",
    informative_rows="fitted within the limits",
)
T_SELECT = Description("a Bayesian fit of the likely predictors, with t errors")
TOBIT = Description(
    "the censored likelihood, with no penalty",
    "Tobit fit",
    "Assumes {errors} errors with {scale}. Under other errors Tobit is biased, and more rows make "
    "its intervals miss more often.",
    informative_rows="uncensored",
    score_label="Held-out negative log-likelihood",
)
TOBIT_LASSO = replace(
    TOBIT, summary="the ℓ1-penalised censored likelihood, with λ by cross-validation"
)
TOBIT_SCAD = replace(
    TOBIT,
    summary="the censored likelihood with the SCAD penalty, with λ by cross-validation",
    score_label="Held-out negative log-likelihood, plus 1/n for each predictor",
)
TOBIT_SELECT = replace(TOBIT, summary="a Tobit refit of the likeliest predictors")
ORACLE = replace(TOBIT, summary="Tobit on the true support, which no real method knows")
LINEAR_MODEL = Description(
    assumption="{name} is not told of the censoring. These intervals do not allow for the bias "
    "that this, or any penalty of its own, causes.",
    estimand="{name}'s prediction",
)
