# Intervals after selection, with p > n. Those of CL, CL-cv and t-select are the same as these.
extends: coverage
replicates: 120
estimators: [{name: adaptive-CL, options: {resamples: 60}}]
n: 250
p: 300
coefficients: {pattern: given, values: [1, 0.2, 0, 1, -0.7, 0.5]}
