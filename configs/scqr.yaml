# The heteroscedastic design of He, Pan, Tan and Zhou's paper on smoothed censored quantile
# regression (scqr). We do not have that paper's tables, so the results are compared with none.
# The sizes, the quantiles and the estimators are our own choice.
title: Censored quantile regression with heteroscedastic, heavy-tailed noise
aims: >
  To compare estimates of three quantiles of a right-censored response, when the noise is
  heavy-tailed and the coefficient of x1 changes with the quantile.
labels: {quantile: Quantile}
seed: 2022
replicates: 100
estimators: [Peng-Huang, RL, NL]
metrics: [estimation_l2]
track: [x1, x2]
n: 1000
p: 10
intercept: 0
quantile: [0.3, 0.5, 0.7]
predictors:
  correlation: {kind: ar1, rho: 0.5}
  transform: {x1: "abs(x1)"}
coefficients:
  positions: [x2, x3, x4, x5, x6, x7, x8, x9, x10]
  size: {distribution: uniform, low: 1, high: 1.5}
  signs: positive
# Every quantile sees the same data. The true coefficient of x1 is that quantile of t with 2 df.
noise: {distribution: t, df: 2, scale: x1, centre: 0.5}
censoring:
  side: right
  hidden: true
  distribution: mixture
  of: [{mean: 0, sd: 4}, {mean: 5, sd: 1}, {mean: 10, sd: 0.5}]
penalty: {value: 0}
