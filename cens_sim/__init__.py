"""The censored lasso of Müller and van de Geer: simulation studies, and censored regression."""

from importlib import import_module
from typing import TYPE_CHECKING

from cens_sim.version import __version__ as __version__

if TYPE_CHECKING:
    from cens_sim.errors import InputError
    from cens_sim.estimators.estimate import Estimate
    from cens_sim.estimators.protocol import Estimator
    from cens_sim.regression.fit import fit_data
    from cens_sim.regression.model import FittedModel, load_model
    from cens_sim.solvers.censored import censored_lasso, censored_lasso_path
    from cens_sim.solvers.lad import lad_lasso, lad_lasso_path
    from cens_sim.solvers.result import Fit, SolverError
    from cens_sim.studies.api import StudyResult, archive_study, merge_studies, run_study

__all__ = [
    "Estimate",
    "Estimator",
    "Fit",
    "FittedModel",
    "InputError",
    "SolverError",
    "StudyResult",
    "archive_study",
    "censored_lasso",
    "censored_lasso_path",
    "fit_data",
    "lad_lasso",
    "lad_lasso_path",
    "load_model",
    "merge_studies",
    "run_study",
]

# Each name's module is loaded on first use, so that `cens-sim --help` does not wait for Numba.
_MODULES = {
    "Estimate": "estimators.estimate",
    "Estimator": "estimators.protocol",
    "Fit": "solvers.result",
    "FittedModel": "regression.model",
    "InputError": "errors",
    "SolverError": "solvers.result",
    "StudyResult": "studies.api",
    "archive_study": "studies.api",
    "censored_lasso": "solvers.censored",
    "censored_lasso_path": "solvers.censored",
    "fit_data": "regression.fit",
    "lad_lasso": "solvers.lad",
    "lad_lasso_path": "solvers.lad",
    "load_model": "regression.model",
    "merge_studies": "studies.api",
    "run_study": "studies.api",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
