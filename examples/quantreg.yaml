# Two rivals in R beside CL: quantreg's crq, and an inverse-probability-weighted fit.
seed: 1
replicates: 20
estimators:
  - CL
  - {name: crq, function: quantreg.R:powell}
  - {name: IPW, function: quantreg.R:ipw}
timeout: 60
metrics: [estimation_l2]
track: [intercept, x1]
n: 100
intercept: 1
coefficients: {pattern: given, values: [1, -0.5]}
noise: {distribution: t, df: 3, scale: 0.5}
censoring: {distribution: uniform, low: 0, high: 6, side: right}
penalty: {value: 0}
