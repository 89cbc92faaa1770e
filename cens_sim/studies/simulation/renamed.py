"""The settings' classes under the names that released pickles have, as of a `StudyResult`."""

from importlib import import_module

# Each class's module and name of today, by its former name.
_TODAY = {
    **{name: f"noise.{name}" for name in ("Noise", "Heteroscedastic")},
    **{name: f"censoring.{name}" for name in ("SampleQuantile", "Uncensored")},
    **{name: f"coefficients.{name}" for name in ("Signs", "Decaying", "Given")},
    **{name: f"distributions.{name}Law" for name in ("Normal", "Laplace", "Cauchy", "Skewed")},
    **{name: f"distributions.{name}Law" for name in ("Uniform", "Rademacher", "Constant")},
    "Mixture": "distributions.MixtureLaw",
    "StudentT": "distributions.StudentLaw",
    "FromSciPy": "distributions.SciPyLaw",
    "Censoring": "censoring.CensoringScheme",
    "Penalty": "design.PenaltyRule",
    "Block": "predictors.ColumnBlock",
}


def renamed_class(name: str) -> type:
    """Find a class by its former name. This is the `__getattr__` of the modules that had one."""
    if name not in _TODAY:
        raise AttributeError(name)
    module, today = _TODAY[name].split(".")
    return getattr(import_module(f"{__package__}.{module}"), today)
