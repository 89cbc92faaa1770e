# released_study.pickle is this config as an earlier release loaded it. Pickled results hold such a study.
n: 8
estimators: [NL]
snr: 2
designs:
  - {p: 3, s: 2, noise: [laplace, cauchy, skewed, heteroscedastic, {of: [rademacher, expon]}]}
  - {p: 3, s: 2, coefficients: decaying, censoring: [none, {distribution: sample_quantile, share: 0.3}]}
  - {coefficients: {values: [1, 0, 2]}, predictors: {blocks: [{columns: 3, distribution: t, df: 3}]}}
  - {p: 3, s: 2, predictors: {distribution: uniform, correlation: {rho: 0.5}}}
