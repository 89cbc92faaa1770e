"""`FittedModel`, which `fit_data` returns: it can describe itself, predict and be saved."""

import html
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

from cens_sim.errors import InputError
from cens_sim.files import user_path
from cens_sim.messages import Message, Messages
from cens_sim.model.arrays import Ints
from cens_sim.regression import prediction, storage
from cens_sim.regression.options import PredictOptions
from cens_sim.regression.publication import cautions, coefficient_table
from cens_sim.regression.result import FittedRows, Result, as_json
from cens_sim.regression.rows import EncodedRows
from cens_sim.regression.summary import describe_data, describe_fit
from cens_sim.regression.voices import PYTHON, python_messages
from cens_sim.tables.read import Source

if TYPE_CHECKING:
    import pandas as pd

# `to_dict` has every field that has a value, but for the first of these. The second it always has.
NOT_PRINTED = {
    "data",
    "cross_validated",
    "meaning",
    "null_loglik",
    "effects_are_slopes",
    "fitted_rows",
}
NOT_PRINTED |= {"scale_coefficients", "scale_origin", "covariance_matrix", "scale_covariance"}
ALWAYS_PRINTED = {"distribution", "lam", "objective", "gap", "coefficients"}
ALWAYS_PRINTED |= {"checks", "notes", "warnings"}


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel(Result):
    """What `fit_data` and `load_model` return. Printing it gives the command's report.

    It knows how each column became a predictor, so it predicts from data in the original form.
    After a log, its numbers are on the log scale. What a method does not have is None.

    Attributes:
        data: How the data were understood: the response, its censoring and the predictors.
        method: The estimator's name.
        quantile: The quantile of the latent response that b + x·β is.
        intercept: b, which is not penalised.
        coefficients: β by name, in the data's own units. A dummy is named `column=level`.
        lam: The penalty on the standardised coefficients.
        cross_validated: Whether cross-validation chose `lam`.
        objective: The mean loss plus the penalty.
        status: `optimal`, `local` or `budget`, as in `Fit`.
        gap: As in `Fit`.
        starts: Where the status is `budget`: how many starts ended at this fit, of how many.
        distribution: The name of a likelihood's distribution.
        sigma: The scale of its errors, which for normal errors is their standard deviation. With a
            model for the scale, it is the scale where all of that model's terms are zero; or at
            their means, if zero is so far away, as for dates, that the scale there would overflow.
        loglik: Its log-likelihood, on the scale that was fitted.
        aic: Akaike's criterion, for the response before any log.
        bic: Schwarz's criterion, likewise.
        likelihood_ratio: The test against the model with no predictors: `statistic`, `df` and `p`.
        term_tests: A Wald test in the same form, for each term that has several columns.
        sigma_interval: A constant σ's `estimate`, `se`, `low` and `high`.
        shape: The same for a Weibull's shape, 1/σ, with the `p` of its being 1.
        hazard_ratios: The same for exp(−β/σ), by term, for a Weibull or an exponential.
        marginal_effects: Each predictor's average effect on the mean of the recorded response: its
            slope, or for `column=level` the change from the reference level.
        marginal_effect_intervals: Each effect's `estimate`, `se`, `low`, `high` and `p`.
        t_noise: The scale and the degrees of freedom of `t-select`'s errors.
        inclusion: Each predictor's posterior probability of being in the model.
        intervals: With `method`, `level` and `notes`; `terms`, which gives each name's `estimate`,
            `se`, `low`, `high` and `p`; and `picked`, the names that the data selected.
        scale_intervals: The same for the terms of log σ.
        local_fit: CL's local fit, if it is far from the global one.
        checks: Each test of an assumption: its `name`, its `result` and a `message`.
        notes: What was assumed in reading the data and in choosing the method.
        warnings: Why the fit may mislead. Each is a string that also has a `code`, and the `terms`
            and `rows` that it concerns.
    """

    fitted_rows: FittedRows | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        if "messages" in state:  # release 79da040 pickled the estimate, and not its record
            model = _as_model(storage.from_pickle(state), state["fitted_rows"])
            state = vars(in_pythons_words(model))
        vars(self).update(state)

    @property
    def messages(self) -> Messages:  # release 79da040 had this field, in the command's words
        notes, warnings = as_json([self.notes, self.warnings])
        return Messages(notes=notes, warnings=warnings)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and storage.contents(self) == storage.contents(other)

    def __repr__(self) -> str:
        return self.describe()

    def _repr_html_(self) -> str:
        """Return the table of coefficients, which a notebook shows in place of the report."""
        import pandas as pd

        table = coefficient_table(self)
        cells = [[cell.text for cell in row] for row in table.panels[0].rows]
        frame = pd.DataFrame(
            cells, columns=[column.full_name for column in table.panels[0].columns]
        )
        below = [" ".join(table.notes), *self.notes]
        paragraphs = "".join(f"<p>{html.escape(text)}</p>" for text in below)
        return f"<p><b>{html.escape(table.caption)}</b></p>{frame.to_html(index=False)}{paragraphs}"

    def describe(self) -> str:
        """Return the report that `cens-sim fit` prints, followed by its notes and warnings."""
        messages = [*self.notes, *(f"Warning: {text}" for text in self.warnings)]
        parts = describe_data(self.data), describe_fit(self), "\n".join(messages)
        return "\n\n".join(parts).rstrip()

    def summary(self) -> "pd.DataFrame":
        """Return the table of coefficients.

        Returns:
            A DataFrame with a row for each term that has an interval, and the columns `estimate`,
            `se`, `z`, `p`, `low` and `high`. After a penalty or a selection, `estimate` is that of
            the unpenalised refit that the interval is centred on, and a term that the data selected
            has no `p`. If any warning concerns the table, a last column `caution` has their codes.

        Warns:
            UserWarning: For each of the model's warnings, and if it has no intervals.
        """
        import pandas as pd

        with python_messages() as messages:
            if self.intervals:
                rows = asdict(self.intervals)["terms"]
                rows |= {name: rows[name] | {"p": None} for name in self.intervals.picked}
            else:
                rows = {name: {"estimate": estimate} for name, estimate in self.estimates.items()}
                advice = "for standard errors and p-values, fit with {option.intervals}."
                messages.warn(Message(advice, code="no-intervals"))
            for warning in self.warnings:
                messages.warn(warning)
        columns = ["estimate", "se", "z", "p", "low", "high"]
        frame = pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)
        frame["z"] = frame["estimate"] / frame["se"]
        if self.warnings:
            concerning = cautions(self, rows).values()
            codes = ([warning.code or "warning" for warning in own] for own in concerning)
            frame["caution"] = [", ".join(dict.fromkeys(own)) for own in codes]
        return frame

    @property
    def covariance(self) -> "pd.DataFrame | None":
        """The covariance of the estimates in `summary()`, if the model has intervals.

        It is NaN between two terms whose intervals come from different refits.
        """
        import pandas as pd

        if self.intervals is None or self.covariance_matrix is None:
            return None
        names = list(self.intervals.terms)
        return pd.DataFrame(self.covariance_matrix, names, names)

    def to_dict(self) -> dict[str, Any]:
        """Return what `cens-sim fit --json` prints.

        Returns:
            `method`, `side`, `rows`, `censored`, `log`, `distribution`, `quantile`, `lambda`,
            `objective`, `status`, `gap`, `intercept`, `coefficients`, `checks`, `notes` and
            `warnings`; `total_weight` with counts; and each other attribute that has a value. The
            intervals are their `terms`, beside `interval_method`, `interval_level`,
            `interval_notes` and `picked`.
        """
        data, result = self.data, {}
        for name in (part.name for part in fields(self) if part.name not in NOT_PRINTED):
            if (value := getattr(self, name)) not in (None, {}) or name in ALWAYS_PRINTED:
                result["lambda" if name == "lam" else name] = value
        if self.t_noise:
            result["distribution"] = "t"
        if self.sigma:
            result["loglik"] = self.loglik
        if self.scale_intervals:
            result["scale_intervals"] = self.scale_intervals.terms
        if table := self.intervals:
            result |= {
                "intervals": table.terms,
                "term_tests": self.term_tests,
                "picked": table.picked,
            }
            result |= {
                f"interval_{key}": getattr(table, key) for key in ("method", "level", "notes")
            }
        read: dict[str, Any] = {"side": data.side, "rows": data.rows, "censored": data.censored}
        read |= {"total_weight": data.counted[0]} if data.counted else {}
        first = {"method": self.method} | read | {"log": data.censoring.log}
        return as_json(first | result, named_tuples=True)

    @PredictOptions.documenting
    def predict(
        self,
        data: Source,
        *,
        quantiles: float | Iterable[float] | None = None,
        exceeds: float | Iterable[float] | None = None,
        average: bool = False,
        by: str | None = None,
        intervals: bool = False,
        level: float | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "pd.DataFrame":
        """Predict the response in each row, before and after censoring.

        Args:
            data: A DataFrame or a file's path. It needs the predictors' columns, and for the
                censored predictions any column of limits. The response is not needed.
            {options}

        Returns:
            A DataFrame with the index of `data`, and the columns that `cens-sim predict` writes:
            `row`, `response`, `limit`, `censored`, `latent_prediction` and `censored_prediction`;
            with two limits, `lower` and `upper`; for a Tobit, `expected_response` and
            `censoring_probability`; and those like `quantile_0.9` and `exceeds_100`. After a log,
            the columns that end in `_original` are in the response's own units. Intervals add
            columns that end in `_se`, `_low` and `_high`. A row that lacks a predictor gets NaN,
            with a warning. Averages have the group and its number of `rows` in place of the row.

        Raises:
            ValueError: A column is absent, or holds a category that the model has not seen; or the
                model has no distribution, or no covariance, for what is asked.
        """
        given = dict(locals())
        import pandas as pd

        with python_messages("Predicting") as messages:
            options = PredictOptions.of(**given)
            rows = EncodedRows.read(self, as_source(data), options, messages)
            columns = prediction.predictions(self, rows, options, messages)
        has_index = isinstance(data, pd.DataFrame) and not rows.groups
        return pd.DataFrame(columns, row_labels(data, rows.numbers) if has_index else None)

    def residuals(self, data: "Source | None" = None) -> "pd.Series":
        """Return randomised quantile residuals, which are standard normal if the model is right.

        A measured row's is Φ⁻¹(F(y)), where F is its fitted distribution. A censored row's is drawn
        at random, with a fixed seed, from between the residuals of its two bounds.

        Args:
            data: A DataFrame or a file's path, with the response and the predictors. By default
                the rows that were fitted, which a model loaded from a file does not have.

        Returns:
            A Series with the DataFrame's index, or with a file's row numbers.

        Raises:
            ValueError: The method assumes no distribution, as CL does not.
        """
        import pandas as pd

        with python_messages() as messages:
            if data is not None:
                rows = EncodedRows.read(self, source := as_source(data), PredictOptions(), messages)
                law, response = rows.law(self), rows.response
                labels = row_labels(source, rows.numbers)
            elif fitted := self.fitted_rows:
                law, response, labels = fitted.law, fitted.response, fitted.labels
            else:
                raise InputError("a saved model holds no data, so give them: residuals(data)")
            return pd.Series(prediction.residuals(self, law, response), labels, name="residual")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model as JSON, for `load_model` and `cens-sim predict`.

        Args:
            path: The file, which is replaced only once the new one is complete.
        """
        storage.save(self, user_path(path))


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """Read a model that `FittedModel.save` or `cens-sim fit --save` wrote. No code is run.

    Args:
        path: The JSON file.

    Raises:
        ValueError: The file is no model, is damaged, or needs a newer cens-sim.
        OSError: It cannot be read.
    """
    return in_pythons_words(_as_model(storage.load(user_path(path))))


def _as_model(record: Result, rows: FittedRows | None = None) -> FittedModel:
    known = {part.name: getattr(record, part.name) for part in fields(Result)}
    return FittedModel(**known, fitted_rows=rows)


def in_pythons_words(model: FittedModel) -> FittedModel:
    """Return the model with messages that name keywords, where the command's name flags."""
    return model.with_messages(lambda message: message.in_voice(PYTHON))


def as_source(data: Any) -> Source:
    """Return a path or a DataFrame as it is, and a mapping of columns as a DataFrame."""
    if isinstance(data, str | os.PathLike):
        return data
    import pandas as pd

    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        return pd.DataFrame(data)
    raise InputError(f"data must be a pandas DataFrame or a path, not {type(data).__name__}")


def row_labels(source: Source, numbers: Ints) -> Any:
    """Return a DataFrame's own labels for these row numbers, or for a file the numbers."""
    return numbers if isinstance(source, str | os.PathLike) else source.index[numbers - 1]
