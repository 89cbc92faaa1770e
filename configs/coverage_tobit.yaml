# Intervals after selection, with p > n. Those of Tobit-lasso are the same as these.
extends: coverage_wide
replicates: 100
estimators: [Tobit-select]
n: 120
p: 150
censoring: {distribution: constant, share: 0.5}
