# table1.yaml 40 times over: each block of 30 replicates is an independent study of the paper's size.
extends: table1
replicates: 1200
estimators: [CL, NL, RL, CL-local]
metrics: [prediction_rmse, estimation_l1, prediction_mse]
