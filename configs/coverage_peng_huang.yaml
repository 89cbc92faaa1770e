# Peng-Huang is for limits that vary, as follow-up times do.
extends: coverage
replicates: 100
estimators: [{name: Peng-Huang, options: {resamples: 40}}]
n: 200
censoring: {distribution: normal, sd: 2, side: right, share: 0.4}
