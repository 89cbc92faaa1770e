# A study for `cens-sim run`. Any design setting can be a list; lists are crossed into a grid.
seed: 1
replicates: 30

# Also: CL-local, CL-cv, adaptive-CL, Peng-Huang, Tobit, Tobit-lasso, Tobit-select, t-select, oracle,
# and your own function, called as fit(X, y, c, lam, **options) for p coefficients:
#   {name: mine, function: my_methods.py:fit, vary: {keep: [0.1, 0.3]}}
estimators: [CL, NL, RL]
# timeout: 60  # seconds for one fit

# Also: estimation_l2, prediction_mse, excess_risk, selected, true_positive_rate,
# false_discovery_rate, and your own, called as score(fit, data):
#   {name: worst, function: my_methods.py:score}
metrics: [prediction_rmse, estimation_l1]
# track: [x1, x2]  # the bias, SD and RMSE of these coefficients
# intervals: 0.95  # and their coverage and width

n: [40, 70]  # rows
p: 100       # predictors
s: 5         # non-zero coefficients
snr: [8, 2]  # signal-to-noise ratio

# normal (mean, sd), constant (value), uniform (low, high) or none; on the left, or `side: right`.
# `share: 0.7` shifts the levels so that 70% of rows are censored.
censoring: {distribution: normal, mean: 0, sd: 2}

# λ = constant·sqrt(log p / n), added to the `sum` or the `mean` of the losses. Or `value: 0.05`.
penalty: {constant: 8, loss: sum}

# intercept: 5
# quantile: 0.25
# noise: {distribution: t, df: 3}  # normal, t, laplace, cauchy, skewed, heteroscedastic
# predictors: {distribution: normal, correlation: {kind: ar1, rho: 0.5}}  # or {file: genes.csv}
# coefficients: {pattern: decaying, size: 2}  # or signs, or {pattern: given, values: [3, 0, 2]}

# In place of all these but n, quantile and penalty, your own draw(rng, n, **options):
# generator: {function: designs.py:draw, options: {rho: [0, 0.5]}}
