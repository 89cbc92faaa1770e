# table1.yaml 40 times over: each block of 30 replicates is an independent study of the paper's size.
seed: 2014
replicates: 1200
estimators: [CL, NL, RL, CL-local]
metrics: [prediction_rmse, estimation_l1, prediction_mse]
censoring: {distribution: normal, mean: 0, sd: 2, redraw_every: 30}
penalty: {constant: 8, loss: sum}
designs:
  - {n: 70, s: [10, 5], snr: [8, 2], p: [250, 100]}
  - {n: 40, p: 100, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 20, p: 30, s: [5, 3], snr: [8, 2]}
