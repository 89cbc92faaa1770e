# A study for `cens-sim run`. Any design setting can be a list; lists are crossed into a grid.
seed: 1
replicates: 30

# Also: CL-local, CL-cv, adaptive-CL, Tobit-lasso, Tobit-select, oracle, and your own function:
#   {name: mine, function: my_methods.py:fit}, called as fit(X, y, c, lam) for p coefficients.
estimators: [CL, NL, RL]

# Also: estimation_l2, prediction_mse, excess_risk, selected, true_positive_rate,
# false_discovery_rate.
metrics: [prediction_rmse, estimation_l1]

n: [40, 70]  # rows
p: 100       # predictors
s: 5         # non-zero coefficients
snr: [8, 2]  # signal-to-noise ratio

# normal (mean, sd), constant (value), uniform (low, high) or none.
# `share: 0.7` shifts the levels so that 70% of rows are censored.
censoring: {distribution: normal, mean: 0, sd: 2}

# λ = constant·sqrt(log p / n), beside the `sum` or the `mean` of the losses. Or `value: 0.05`.
penalty: {constant: 8, loss: sum}

# noise: {distribution: t, df: 3}  # normal, t, laplace, cauchy, skewed, heteroscedastic
# predictors: {distribution: normal, correlation: {kind: ar1, rho: 0.5}}  # uniform, rademacher
# coefficients: {pattern: decaying, size: 2}  # or signs
