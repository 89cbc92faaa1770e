"""The figures of a fit: its intervals, its paths over λ and quantiles, its curves and residuals."""

import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv, ndtri

from cens_sim.estimators.estimate import INTERCEPT, Curve, Data, Intervals
from cens_sim.model.arrays import Flags, Floats, Ints, own_stream
from cens_sim.model.response import Response
from cens_sim.regression.curves import GroupCurves
from cens_sim.regression.publication import shown_terms
from cens_sim.regression.result import INTERCEPT_NAME, Interval, Result
from cens_sim.render.figures import PALETTE, Look, drawing, log_axis

MOST_INTERVALS = 40  # if there are more, those with the largest effects are drawn
MOST_PANELS = 24  # of coefficients against the quantile
NAMED_PATHS = 7  # the other coefficients' paths are grey
MOST_POINTS = 5000  # if there are more residuals, a random sample is drawn

MEASURED: Look = {"color": PALETTE[0], "marker": "o", "linestyle": "", "markersize": 3}
CENSORED: Look = MEASURED | {"color": PALETTE[1], "markerfacecolor": "none"}
GUIDE: Look = {"color": "#444444", "linewidth": 0.8}
TREND: Look = {"color": "#111111", "linewidth": 1.5}


def interval_figure(intervals: Intervals, names: list[str], spreads: Floats) -> Figure:
    """Draw each coefficient with its confidence interval.

    The bars are multiplied by `spreads`, the predictors' standard deviations, so that they can be
    compared. The numbers beside them are in the data's own units.
    """
    terms = np.array(intervals.terms, int)
    values = np.array([intervals.estimate, intervals.low, intervals.high]).reshape(3, -1)
    terms, values = terms[terms != INTERCEPT], values[:, terms != INTERCEPT]
    title = f"{100 * intervals.level:.6g}% intervals: {intervals.method}"
    if len(terms) > MOST_INTERVALS:
        title += f". The {MOST_INTERVALS} largest of {len(terms):,}"
    shown = np.sort(np.argsort(-np.nan_to_num(np.abs(values[0]) * spreads[terms]))[:MOST_INTERVALS])
    terms, values = terms[shown], values[:, shown]
    places = np.arange(len(terms))
    estimate, low, high = values * spreads[terms]

    with drawing(1, 1, {}, size=(7.2, 1.0 + 0.26 * max(len(terms), 2))) as (figure, (axes,)):
        axes.axvline(0, **GUIDE)
        axes.hlines(places, low, high, color=PALETTE[0])
        axes.plot(estimate, places, "o", color=PALETTE[0])
        axes.set_yticks(places, [_shortened(names[term]) for term in terms])
        axes.set(xlabel="Coefficient × its predictor's SD", ylim=(max(len(terms), 1) - 0.5, -0.5))
        axes.set_title(textwrap.fill(title, 50))
        beside = axes.secondary_yaxis("right")
        beside.set_ticks(places, [_as_text(*numbers) for numbers in values.T])
        beside.tick_params(length=0)
        axes.annotate(
            "Unscaled coefficient",
            (1, 1),
            (3.5, 6),
            xycoords="axes fraction",
            textcoords="offset points",
        )
        beside.spines["right"].set_visible(False)
        if not len(terms):
            axes.text(0.5, 0.5, "The fit has no predictor", ha="center", transform=axes.transAxes)
    return figure


def _shortened(name: str) -> str:
    return name if len(name) <= 30 else f"{name[:14]}…{name[-15:]}"


def _as_text(estimate: float, low: float, high: float) -> str:
    if not np.isfinite([low, high]).all():
        return "no interval"
    return f"{estimate:.4g} ({low:.4g}, {high:.4g})"


def path_figure(curve: Curve, coefs: Floats, names: list[str], lam: float) -> Figure:
    """Draw the coefficients against λ, above the cross-validation curve, and mark the λ used."""
    sizes = np.nan_to_num(coefs)  # NaN is a λ with no fit
    at_lam = np.abs(sizes[np.abs(curve.lams - lam).argmin()])
    order = np.lexsort((-np.abs(sizes).max(axis=0), -at_lam))
    styles = {
        names[j]: {"color": colour} for j, colour in zip(order[:NAMED_PATHS], PALETTE, strict=False)
    }
    chosen: Look = {"color": "#444444", "linestyle": ":"}
    legend = styles | {f"λ = {lam:.3g}": chosen}
    with drawing(2, 1, legend, size=(6.4, 2.7), sharex=True) as (figure, (above, below)):
        for j in reversed(order):
            if sizes[:, j].any():
                grey = {"color": "#c4c4c4", "linewidth": 0.7}
                above.plot(curve.lams, coefs[:, j], **styles.get(names[j], grey))
        above.set(ylabel="Coefficient × its predictor's SD")
        below.errorbar(
            curve.lams, curve.loss, curve.error, color="#222222", marker="o", elinewidth=0.8
        )
        below.set(xlabel="λ", ylabel=f"{curve.label} ± SE")
        for axes in (above, below) if lam > 0 else ():
            axes.axvline(lam, **chosen)
        log_axis(below, "x")
    return figure


def quantile_figure(models: Sequence[Result]) -> Figure:
    """Draw each coefficient against the quantile, within the band of its intervals."""
    models = sorted(models, key=lambda model: model.quantile)
    quantiles, fits = [model.quantile for model in models], list(map(shown_terms, models))
    names = [name for name in models[0].estimates if any(name in terms for terms in fits)]
    shown = names[:MOST_PANELS]
    legend: dict[str, Look] = {"Estimate": MEASURED | {"linestyle": "-"}}
    if intervals := models[0].intervals:
        band: Look = {"color": "#c9dfee", "linewidth": 8}
        legend[f"{100 * intervals.level:.6g}% interval at each quantile"] = band
    columns = 2 if len(shown) == 4 else 3 if len(shown) <= 9 else 4
    with drawing(max(len(shown), 1), columns, legend, size=(2.5, 2.1)) as (figure, panels):
        for name, axes in zip(shown, panels, strict=False):
            rows = [terms.get(name, Interval(0.0, None, None, None)) for terms in fits]
            estimate, low, high = np.array([(r.estimate, r.low, r.high) for r in rows], float).T
            axes.fill_between(quantiles, low, high, color="#c9dfee", linewidth=0)
            axes.plot(quantiles, estimate, **legend["Estimate"])
            if name != INTERCEPT_NAME:
                axes.axhline(0, **GUIDE)
            axes.set_title(_shortened(name))
        omitted = f" (the first {len(shown)} of {len(names):,} terms)" * (names != shown)
        figure.supxlabel(f"Quantile{omitted}", size="medium")
        figure.supylabel("Coefficient", size="medium")
    return figure


def curve_figure(model: Result, curves: Sequence[GroupCurves], estimator: str) -> Figure:
    """Draw each group's fitted distribution beside its estimate by `estimator`, in steps.

    Right-censored data are drawn as survival curves, which is how their users read them.
    """
    data = model.data
    is_survival = data.side == "right" and not data.in_intervals
    in_units = np.exp if data.censoring.log else np.asarray
    colours: dict[str, Look] = {
        group.label: {"color": colour} for group, colour in zip(curves, PALETTE, strict=False)
    }
    kinds: dict[str, Look] = {estimator: {"linewidth": 1.1}, "Fitted": {"linestyle": "--"}}
    legend = {_shortened(label): look for label, look in colours.items() if label}
    ink = "#222222" if legend else PALETTE[0]
    legend |= {name: look | {"color": ink} for name, look in kinds.items()}
    with drawing(1, 1, legend, size=(6.4, 3.8)) as (figure, (axes,)):
        for group in curves:
            lines = (group.values, group.nonparametric), (group.grid, group.fitted)
            for (values, chances), look in zip(lines, kinds.values(), strict=True):
                heights = 1 - chances if is_survival else chances
                axes.plot(in_units(values), heights, **colours[group.label], **look)
        share = "Share above this value" if is_survival else "Share at or below this value"
        axes.set(xlabel=data.censoring.response, ylabel=share, ylim=(-0.02, 1.02))
        if data.censoring.log and not is_survival:
            log_axis(axes, "x")
    return figure


def residual_figure(model: Result, data: Data) -> Figure:
    """Draw the residuals: quantile residuals if the model has a distribution, else plain ones."""
    shown = _observations(data.response)
    total = int(data.response.copies.sum())
    sample = f" ({len(shown):,} of {total:,} rows)" if len(shown) < total else ""
    data = data.rows(shown)
    fitted = model.estimate.latent(data.X)
    law = model.estimate.law(data.X, model.quantile, data.scale_X)
    if law is None:
        return _plain_residual_figure(fitted, data.response, sample)

    residuals, censored = law.residuals(data.response), data.response.censored
    legend = {"Measured": MEASURED, "Censored: drawn within its bounds": CENSORED}
    legend |= {"Local mean ± SD": TREND}
    with drawing(2, 2, legend, size=(4.2, 3.6)) as (figure, (left, right)):
        _draw_qq(left, residuals, censored)
        left.set_title(f"Normal QQ plot, with a 95% band for each point{sample}", wrap=True)
        _draw_points(right, fitted, residuals, censored)
        _draw_trend(right, fitted, residuals)
        right.set(xlabel="Fitted value", ylabel="Quantile residual")
        right.set_title("The mean should stay near 0, and the SD near 1")
    return figure


def _observations(response: Response) -> Ints:
    """Return the row indices to plot, with a row of weight 2 twice. Many rows are subsampled."""
    ends = response.copies.cumsum()
    total = int(ends[-1])
    chosen = own_stream().choice(total, min(total, MOST_POINTS), replace=False)
    return ends.searchsorted(np.sort(chosen), side="right")


def _draw_points(axes: Axes, x: Floats, y: Floats, censored: Flags) -> None:
    opacity = 1.0 if len(x) <= 500 else 0.4
    axes.plot(x[~censored], y[~censored], alpha=opacity, **MEASURED)
    axes.plot(x[censored], y[censored], alpha=opacity, **CENSORED)


def _draw_qq(axes: Axes, residuals: Floats, censored: Flags) -> None:
    """Draw a normal QQ plot of the residuals, with a pointwise 95% band.

    The band follows from the k-th smallest of n uniform values being Beta(k, n + 1 − k).
    """
    order, rank = residuals.argsort(), np.arange(1, len(residuals) + 1)
    low, expected, high = (ndtri(betaincinv(rank, rank[::-1], p)) for p in (0.025, 0.5, 0.975))
    axes.fill_between(expected, low, high, color="#dddddd", linewidth=0)
    axes.plot(expected, expected, **GUIDE)
    _draw_points(axes, expected, residuals[order], censored[order])
    axes.set(xlabel="Standard normal quantile", ylabel="Quantile residual")


def _draw_trend(axes: Axes, fitted: Floats, residuals: Floats) -> None:
    """Draw the residuals' mean ± SD in groups of rows with neighbouring fitted values."""
    for level in (-1, 0, 1):
        axes.axhline(level, linestyle=":" if level else "-", **GUIDE)
    count = int(np.clip(len(fitted) // 30, 2, 10))
    cuts = np.quantile(fitted, np.arange(1, count) / count)
    groups = cuts.searchsorted(fitted)  # tied values stay in one group
    members = [groups == group for group in np.unique(groups)]
    summaries = [
        (fitted[rows].mean(), residuals[rows].mean(), residuals[rows].std()) for rows in members
    ]
    x, mean, spread = np.array(summaries).T
    axes.plot(x, mean, marker="_", **TREND)
    for side in (-1, 1):
        axes.plot(x, mean + side * spread, marker="_", linestyle="--", **TREND)


def _plain_residual_figure(fitted: Floats, response: Response, sample: str) -> Figure:
    """Draw response − fitted value. A censored row has only a bound, which a triangle marks."""
    kinds = {
        "Measured": (response.bounded, MEASURED),
        "At most this": (response.below, CENSORED | {"marker": "v", "markersize": 4}),
        "At least this": (response.above, CENSORED | {"marker": "^", "markersize": 4}),
    }
    legend = {label: look for label, (rows, look) in kinds.items() if rows.any()}
    with drawing(1, 1, legend, size=(5.6, 3.6)) as (figure, (axes,)):
        axes.axhline(0, **GUIDE)
        for rows, look in kinds.values():
            axes.plot(fitted[rows], (response.values - fitted)[rows], **look)
        axes.set(xlabel="Fitted value", ylabel="Response − fitted value")
        axes.set_title(f"This method assumes no distribution, so there is no QQ plot{sample}")
    return figure
