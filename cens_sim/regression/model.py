"""`FittedModel`, which `fit_data` returns: it can describe itself, predict and be saved."""

import html
import os
from collections.abc import Iterable, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from cens_sim.errors import InputError
from cens_sim.model.arrays import Ints
from cens_sim.regression import prediction, storage
from cens_sim.regression.options import PredictOptions
from cens_sim.regression.request import python_messages, with_keywords
from cens_sim.regression.result import Result
from cens_sim.regression.summary import coefficient_table, describe_data, describe_fit
from cens_sim.tables.read import Source

if TYPE_CHECKING:
    import pandas as pd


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
        marginal_effects: Each predictor's average effect on the mean of the recorded response.
        t_noise: The scale and the degrees of freedom of `t-select`'s errors.
        inclusion: Each predictor's posterior probability of being in the model.
        intervals: With `method`, `level` and `notes`; and `terms`, which gives each name's
            `estimate`, `se`, `low`, `high` and `p`.
        scale_intervals: The same for the terms of log σ.
        local_fit: CL's local fit, if it is far from the global one.
        notes: What was assumed in reading the data and in choosing the method.
        warnings: Why the fit may mislead.
    """

    @property
    def notes(self) -> tuple[str, ...]:
        return tuple(map(with_keywords, self.messages.notes))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(map(with_keywords, self.messages.warnings))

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
        below = [" ".join(table.notes), *self._messages()]
        paragraphs = "".join(f"<p>{html.escape(text)}</p>" for text in below)
        return f"<p><b>{html.escape(table.caption)}</b></p>{frame.to_html(index=False)}{paragraphs}"

    def _messages(self) -> list[str]:
        return [*self.notes, *(f"Warning: {text}" for text in self.warnings)]

    def describe(self) -> str:
        """Return the report that `cens-sim fit` prints, followed by its notes and warnings."""
        parts = describe_data(self.data), describe_fit(self), "\n".join(self._messages())
        return with_keywords("\n\n".join(parts).rstrip())

    def summary(self) -> "pd.DataFrame":
        """Return the table of coefficients.

        Returns:
            A DataFrame with a row for each term that has an interval, and the columns `estimate`,
            `se`, `z`, `p`, `low` and `high`. After a penalty or a selection, `estimate` is that of
            the unpenalised refit that the interval is centred on.

        Warns:
            UserWarning: The model was fitted without intervals, so it has only estimates.
        """
        import pandas as pd

        if self.intervals:
            rows = asdict(self.intervals)["terms"]
        else:
            rows = {name: {"estimate": estimate} for name, estimate in self.estimates.items()}
            with python_messages() as messages:
                messages.warn("for standard errors and p-values, fit with --intervals.")
        columns = ["estimate", "se", "z", "p", "low", "high"]
        frame = pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float)
        return frame.assign(z=frame["estimate"] / frame["se"])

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
            `objective`, `status`, `gap`, `intercept`, `coefficients`, `notes` and `warnings`. Where
            the fit has them: `starts`, `sigma`, `loglik`, `aic`, `bic`, `likelihood_ratio`,
            `marginal_effects`, `t_noise`, `inclusion` and `local_fit`; and `interval_method`,
            `interval_level`, `interval_notes`, `intervals`, `term_tests` and `scale_intervals`.
        """
        result: dict[str, Any] = {
            "method": self.method,
            "side": self.data.side,
            "rows": self.data.rows,
            "censored": self.data.censored,
            "log": self.data.censoring.log,
            "distribution": "t" if self.t_noise else self.distribution,
            "quantile": self.quantile,
            "lambda": self.lam,
            "objective": self.objective,
            "status": self.status,
            "gap": self.gap,
        }
        if self.starts:
            result["starts"] = {"at_best": self.starts[0], "tried": self.starts[1]}
        if self.sigma:
            result |= {"sigma": self.sigma, "loglik": self.loglik}
        if self.aic is not None:
            result |= {"aic": self.aic, "bic": self.bic}
        if test := self.likelihood_ratio:
            result["likelihood_ratio"] = test._asdict()
        if self.t_noise:
            result["t_noise"] = {"scale": self.t_noise[0], "df": self.t_noise[1]}
        result |= {"intercept": self.intercept, "coefficients": dict(self.coefficients)}
        if self.marginal_effects:
            result["marginal_effects"] = dict(self.marginal_effects)
        if self.inclusion:
            result["inclusion"] = dict(self.inclusion)
        if self.intervals:
            result |= {
                "interval_method": self.intervals.method,
                "interval_level": self.intervals.level,
                "interval_notes": list(self.intervals.notes),
                "intervals": asdict(self.intervals)["terms"],
                "term_tests": {label: test._asdict() for label, test in self.term_tests.items()},
            }
        if self.scale_intervals:
            result["scale_intervals"] = asdict(self.scale_intervals)["terms"]
        if self.local_fit:
            result["local_fit"] = asdict(self.local_fit)
        return result | {"notes": self.messages.notes[:], "warnings": self.messages.warnings[:]}

    def predict(
        self,
        data: Source,
        *,
        quantiles: float | Iterable[float] | None = None,
        decimal: str | None = None,
        sheet: str | None = None,
    ) -> "pd.DataFrame":
        """Predict the response in each row, before and after censoring.

        Args:
            data: A DataFrame or a file's path. It needs the predictors' columns, and for the
                censored predictions any column of limits. The response is not needed.
            quantiles: Quantiles of the latent response to predict as well, such as [0.1, 0.9].
            decimal: "." or ",", where a file leaves its decimal mark open.
            sheet: The sheet, in a workbook with several.

        Returns:
            A DataFrame with the index of `data`, and the columns that `cens-sim predict` writes:
            `row`, `response`, `limit`, `censored`, `latent_prediction` and `censored_prediction`;
            with two limits, `lower` and `upper`; for a Tobit, `expected_response` and
            `censoring_probability`; and for each quantile, one like `quantile_0.9`. After a log,
            the columns that end in `_original` are in the response's own units. A row that lacks a
            predictor gets NaN, with a warning.

        Raises:
            ValueError: A column is absent, or holds a category that the model has not seen; or the
                method assumes no distribution, and so has no other quantile than its own.
        """
        import pandas as pd

        with python_messages("Predicting") as messages:
            wanted = PredictOptions.of(quantiles=quantiles).quantiles
            rows = prediction.Rows.read(self, as_source(data), messages, decimal, sheet)
            columns = prediction.predictions(self, rows, wanted)
        is_frame = isinstance(data, pd.DataFrame)
        return pd.DataFrame(columns, row_labels(data, rows.numbers) if is_frame else None)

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
                rows = prediction.Rows.read(self, as_source(data), messages)
                law, response = rows.law(self), rows.response
                labels = row_labels(data, rows.numbers)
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
        storage.save(self, Path(path).expanduser())


def load_model(path: str | os.PathLike[str]) -> FittedModel:
    """Read a model that `FittedModel.save` or `cens-sim fit --save` wrote. No code is run.

    Args:
        path: The JSON file.

    Raises:
        ValueError: The file is no model, is damaged, or needs a newer cens-sim.
        OSError: It cannot be read.
    """
    return storage.load(Path(path).expanduser(), FittedModel)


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
