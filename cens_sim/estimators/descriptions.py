"""What reports say of each estimator: what it is, what it assumes and what it estimates."""

import math
from dataclasses import dataclass, replace

from cens_sim.estimators.estimate import Data, Estimate


@dataclass(frozen=True)
class Description:
    """The words for one estimator. The defaults are for a user's own.

    Attributes:
        summary: What the method is, for a study's written methods, which define the check loss
            and Powell's. Formulas stand between dollar signs.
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
    "quantile regression that ignores the censoring. It minimises the check loss over all rows, "
    "with a censored response taken as its limit",
    "quantile fit with censoring ignored",
    "NL ignores the censoring. These intervals do not allow for the bias that this causes.",
    "{centre}, with censored values taken as their limits",
)
RESTRICTED = Description(
    "quantile regression that drops the censored rows. It minimises the check loss over the others",
    "quantile fit to the uncensored rows",
    "RL drops the censored rows. These intervals do not allow for the bias that this causes.",
    "{centre} among the uncensored rows",
    "uncensored",
)
_FOLDS = "10-fold cross-validation (5-fold if $X$ has 100,000 cells or more)"
LOCAL_POWELL = Description(
    "censored quantile regression by descent to a local minimum of Powell’s loss",
    "local Powell fit",
    "Assumes that the quantile of the latent response is linear. The estimates are those of the "
    "local fit, which is what is resampled, and may differ from the global one.",
    informative_rows="fitted within the limits",
)
POWELL = replace(
    LOCAL_POWELL,
    summary="the estimator of Müller and van de Geer. It seeks the global minimum of Powell’s loss",
)
TUNED_POWELL = replace(
    LOCAL_POWELL,
    summary=f"{POWELL.summary}, plus the penalty $λ‖β‖_{{1}}$. Its $λ$ minimises the held-out loss "
    f"in {_FOLDS}, with local fits in the folds",
)
ADAPTIVE_POWELL = replace(
    LOCAL_POWELL,
    summary="an adaptive lasso on Powell’s loss, or on Peng and Huang’s if limits are hidden. "
    "In a series of local fits, each reweighted to spare the last one’s large coefficients, its "
    "$λ$ rises to about the largest gradient that pure noise would give",
)
PENG_HUANG = Description(
    "the censored quantile regression of Peng and Huang (2008), which needs only the censored "
    "rows’ limits. It solves a convex problem at each of a grid of quantiles, from the uncensored "
    "end to $τ$",
    "Peng–Huang fit",
    "Assumes that every quantile from the uncensored end up to this one is linear, and that the "
    "limits are independent of the response, given the predictors.",
    informative_rows="uncensored",
)
THREE_STEP = Description(
    "the estimator of Chernozhukov and Hong (2002). It minimises the check loss, with no penalty, "
    "over the rows that a logit finds unlikely to be censored, and then again over those that "
    "this fit puts inside their limits",
    assumption="Assumes that the quantile of the latent response is linear.",
    informative_rows="fitted within the limits",
)
T_SELECT = Description(
    "Bayesian selection, by Gibbs sampling of a censored model with a spike-and-slab prior and "
    "Student’s t errors of unknown degrees of freedom. It keeps the predictors whose posterior "
    "probability exceeds 25%. Where rows are ample it also checks the model, and may add a model "
    "for the errors’ spread or change to a censored quantile regression"
)
TOBIT = Description(
    "maximum likelihood for the censored linear model, with no penalty",
    "Tobit fit",
    "Assumes {errors} errors with {scale}. Under other errors Tobit is biased, and more rows make "
    "its intervals miss more often.",
    informative_rows="uncensored",
    score_label="Held-out negative log-likelihood",
)
TOBIT_LASSO = replace(
    TOBIT,
    summary="the censored likelihood with Jacobson and Zou’s penalty $λ‖β/σ‖_{1}$. Its $λ$ "
    f"maximises the held-out likelihood in {_FOLDS}",
)
TOBIT_SCAD = replace(
    TOBIT,
    summary="the censored likelihood with Fan and Li’s smoothly clipped absolute deviation (SCAD) "
    "penalty on $β/σ$, with the constant 3, fitted by reweighted lassos. Its $λ$ minimises the "
    f"held-out negative log-likelihood, plus $1/n$ for each predictor, in {_FOLDS}",
    score_label="Held-out negative log-likelihood, plus 1/n for each predictor",
)
TOBIT_SELECT = replace(
    TOBIT,
    summary="Bayesian selection, by Gibbs sampling of a censored normal model with a "
    "spike-and-slab prior. The predictors whose posterior probability exceeds 50% are refitted by "
    "maximum likelihood",
)
ORACLE = replace(
    TOBIT,
    summary="maximum likelihood for the censored linear model on only the predictors whose true "
    "coefficients are not 0, which no real method knows",
)
LINEAR_MODEL = Description(
    assumption="{name} is not told of the censoring. These intervals do not allow for the bias "
    "that this, or any penalty of its own, causes.",
    estimand="{name}'s prediction",
)
