# How often 95% intervals cover, when least squares ignores the censoring and Tobit does not.
seed: 1
replicates: 200
estimators: [Tobit, {name: OLS, function: intervals.py:least_squares}]
metrics: [estimation_l2]
track: [intercept, x1, x3]
intervals: 0.95
n: 200
intercept: 1
coefficients: {pattern: given, values: [1, 0.5, 0]}
noise: {distribution: normal, scale: 1}
censoring: {distribution: constant, share: [0.1, 0.5]}
