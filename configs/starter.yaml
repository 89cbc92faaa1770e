# A study for `cens-sim run`. Any design setting can be a list; lists are crossed into a grid.
# title: Censored lassos  # with `aims` and `labels`, words for the report and the written methods
seed: 1
replicates: 30
# precision: 0.02  # stop a design sooner, once every mean is known to within 2%

# Also: CL-local, CL-cv, adaptive-CL, Peng-Huang, Three-step, Tobit, Tobit-lasso, Tobit-SCAD,
# Tobit-select, t-select and oracle; a scikit-learn linear model; and your own function, which is
# called as fit(X, y, c, lam, **options) and returns p coefficients:
#   {name: lasso, function: "sklearn.linear_model:LassoCV"}
#   {name: mine, function: my_methods.py:fit, vary: {keep: [0.1, 0.3]}}
estimators: [CL, NL, RL]
# timeout: 60  # seconds for one fit

# Also: estimation_l2, prediction_mse, excess_risk, test_mse, test_mae, selected, false_positives,
# false_negatives, exact_support, true_positive_rate, false_discovery_rate, and your own function,
# which is called as score(fit, data):
#   {name: worst, function: my_methods.py:score}
metrics: [prediction_rmse, estimation_l1]
# test_rows: 5000  # new rows for test_mse and test_mae
# track: [x1, x2]  # the bias, SD and RMSE of these coefficients
# intervals: 0.95  # and their coverage and width

n: [40, 70]  # rows
p: 100       # predictors
s: 5         # non-zero coefficients
snr: [8, 2]  # signal-to-noise ratio

# The limits: normal (mean, sd), constant (value), uniform (low, high), sample_quantile (share),
# none, or any distribution in scipy.stats. They censor on the left, unless `side: right`.
# `share: 0.7` shifts the limits so that 70% of rows are censored.
censoring: {distribution: normal, mean: 0, sd: 2}

# λ = constant·sqrt(log p / n), added to the `sum` or the `mean` of the losses. Or `value: 0.05`.
penalty: {constant: 8, loss: sum}

# intercept: 5
# quantile: 0.25
# noise: {distribution: t, df: 3}  # or laplace, cauchy, skewed, mixture, or any in scipy.stats
# noise: {scale: "1 + 0.5 * x1**2"}  # in place of snr
# predictors: {distribution: normal, correlation: {kind: ar1, rho: 0.5}}  # or {file: genes.csv}
# predictors: {blocks: [{columns: 90}, {columns: 10, distribution: bernoulli, p: 0.3}]}
# coefficients: {pattern: decaying, size: 2}  # or signs, or {pattern: given, values: [3, 0, 2]}

# In place of all these but n, quantile and penalty, your own draw(rng, n, **options):
# generator: {function: designs.py:draw, options: {rho: [0, 0.5]}}
