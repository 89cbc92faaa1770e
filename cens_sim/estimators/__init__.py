"""Named methods built on the solvers. Importing a module here registers its methods."""

from cens_sim.estimators import bayesian, paper, peng_huang, reweighted, tobit  # noqa: F401
