# Our additions, not the paper's: the same estimators where the paper's assumptions give way.
seed: 2014
replicates: 50
estimators: [CL, CL-cv, adaptive-CL, Tobit-lasso, Tobit-select, t-select, oracle]
n: 70
p: 100
s: 5
snr: 3
designs:
  - {}
  # An SNR would let the outliers shrink the rest of the noise, so these have a fixed scale.
  - noise: {distribution: t, df: [3, 2, 1.5], scale: 0.5}
  - noise: {distribution: cauchy, scale: 0.5}
  - noise: {distribution: [heteroscedastic, skewed]}
  - predictors: {correlation: [{kind: ar1, rho: [0.5, 0.9]}, {kind: equal, rho: 0.5}]}
  - {coefficients: {pattern: decaying}, s: [5, 15]}
  - censoring: {distribution: normal, share: [0.25, 0.75]}
  - {snr: 1}
  - {s: 20}
  - {n: 20, p: 30, snr: 2, predictors: {correlation: {kind: ar1, rho: 0.8}}}
  # Data as they really come: many rows, dummies and heavy censoring.
  - n: 2000
    p: 20
    intercept: 0
    coefficients: {pattern: given, values: [1.5, 0.5, 0, 0, 0, 0, 0, 0, 0, 0, 0.5]}
    predictors: {blocks: [{columns: 10, distribution: bernoulli, p: 0.4}, {columns: 10}]}
    noise: {distribution: [normal, heteroscedastic], scale: 1}
    censoring: {distribution: constant, share: [0.7, 0.85]}
  - n: 2000
    p: 20
    intercept: 0
    coefficients: {pattern: given, values: [1]}
    noise: {distribution: heteroscedastic, scale: 1}
    censoring: {distribution: constant, share: 0.5}
  # No signal at all, and one effect of 300 σ beside an ordinary one.
  - coefficients: {pattern: given, values: [0]}
    noise: {scale: 1}
  - coefficients: {pattern: given, values: [300, 1]}
    noise: {scale: 1}
