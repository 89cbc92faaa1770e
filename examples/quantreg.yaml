# Powell's estimator from R's quantreg, beside ours. Edit quantreg.R, and its fits are done again.
seed: 1
replicates: 10
estimators:
  - CL
  - CL-local
  - {name: crq, function: quantreg.py:crq, depends: [quantreg.R]}
timeout: 60
metrics: [estimation_l2]
track: [intercept, x1]
n: 100
intercept: 1
coefficients: {pattern: given, values: [1, -0.5]}
noise: {distribution: t, df: 3, scale: 0.5}
censoring: {distribution: constant, value: 0}
penalty: {value: 0}
