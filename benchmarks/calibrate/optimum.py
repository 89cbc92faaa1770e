"""An independent attempt to beat a fit that is called `optimal`."""

import numpy as np
from scipy.optimize import minimize

from benchmarks.calibrate.cases import Case, Sample
from cens_sim import FittedModel
from cens_sim.model.distributions import DISTRIBUTIONS

MOST_ROWS = 2000  # for a search; with more, the fit is only compared with the truth
TOLERANCE = 1e-7  # of the objective, or of 0.01 if that is more: the solver's own is 1e-9


def is_beaten(case: Case, sample: Sample, model: FittedModel, by_search: bool) -> bool:
    """Say whether the objective is lower at the truth, or at the end of a local search."""
    frame, names = sample.frame, list(model.coefficients)
    columns = [frame[name] if name in frame else frame["level"] == name[6:] for name in names]
    X = np.column_stack([np.ones(len(frame)), *columns]).astype(float)
    weights = frame["weight"].to_numpy(float) if "weight" in frame else np.ones(len(X))
    sizes = np.sqrt(np.cov(X.T, aweights=weights, ddof=0).diagonal())
    is_penalised = np.array([False, *(n != sample.keywords.get("unpenalised") for n in names)])
    penalties = (model.lam or 0.0) * sizes * is_penalised
    loss = (_likelihood if model.sigma else _quantile_loss)(case, *_bounds(case, sample))

    def objective(theta: np.ndarray) -> float:
        """θ is the coefficients, and then log σ."""
        sigma = np.exp(theta[-1]) if model.sigma and not fixed else 1.0
        rows = loss(X @ theta[:-1], sigma)
        return np.average(rows, weights=weights) + penalties @ np.abs(theta[:-1]) / sigma

    fixed = DISTRIBUTIONS[case.distribution].fixed_scale
    ours = np.array([model.intercept, *model.coefficients.values(), np.log(model.sigma or 1)])
    truth = np.array([1, *(case.slope * (name == "x") for name in names), np.log(case.sigma)])
    with np.errstate(all="ignore"):
        rivals = [objective(truth)]
        if by_search and len(X) <= MOST_ROWS:
            steps = 0.1 * np.append(case.sigma / np.where(sizes > 1e-9, sizes, 1), 1.0)
            for start in (ours, truth):
                simplex = np.vstack([start, start + np.diag(steps)])
                options = {"initial_simplex": simplex, "maxfev": 600, "xatol": 0, "fatol": 0}
                rivals.append(minimize(objective, start, method="Nelder-Mead", options=options).fun)
        return bool(
            np.nanmin(rivals) < objective(ours) - TOLERANCE * max(abs(objective(ours)), 0.01)
        )


def _bounds(case: Case, sample: Sample) -> tuple[np.ndarray, np.ndarray, float, float]:
    """Return the bounds of each row's latent value, and the two limits, on the fitted scale."""
    frame, keywords = sample.frame, sample.keywords
    scaled = np.log if case.option == "log" else np.asarray
    lower = scaled(keywords["lower"]) if "lower" in keywords else -np.inf
    upper = scaled(keywords["upper"]) if "upper" in keywords else np.inf
    if "between" in keywords:
        low, high = (scaled(frame[end].to_numpy()) for end in ("low", "high"))
        return np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf), lower, upper
    y = np.clip(scaled(frame["y"].to_numpy()), lower, upper)
    is_above = frame["event"].to_numpy() == 0 if "event" in frame else y >= upper
    return np.where(y <= lower, -np.inf, y), np.where(is_above, np.inf, y), lower, upper


def _likelihood(case: Case, low, high, lower, upper):
    law, measured = DISTRIBUTIONS[case.distribution], low == high
    offset = law.quantile(case.quantile)

    def loss(centre: np.ndarray, sigma: float) -> np.ndarray:
        a, b = (np.clip((end - centre) / sigma + offset, -1e50, 1e50) for end in (low, high))
        rows = law.density(a).value + np.log(sigma)
        a, b = a[~measured], b[~measured]
        # Each probability is a difference of the two tails that are small there.
        wide = np.where(a + b < 0, law.lower_tail(b).value, law.upper_tail(a).value)
        narrow = np.where(a + b < 0, law.lower_tail(a).value, law.upper_tail(b).value)
        rows[~measured] = wide - np.log1p(-np.exp(wide - narrow))
        return rows

    return loss


def _quantile_loss(case: Case, low, high, lower, upper):
    y = np.where(np.isinf(low), high, low)

    def loss(centre: np.ndarray, sigma: float) -> np.ndarray:
        residuals = y - np.clip(centre, lower, upper)
        return 2 * residuals * (case.quantile - (residuals < 0))

    return loss
