# Table 1 of Müller and van de Geer, read so that its numbers come out (see the README).
seed: 2014
replicates: 30
estimators: [CL, NL, RL]
# The paper heads these two blocks "Estimation error" and "Prediction error", in this order.
metrics: [prediction_rmse, estimation_l1]
# One draw of the censoring levels serves all 30 replicates of a design.
censoring: {distribution: normal, mean: 0, sd: 2, redraw_every: 30}
# λ = 8·sqrt(log p / n), added to the summed loss.
penalty: {constant: 8, loss: sum}
# A list is an axis. The paper has the 40 × 50 designs twice, so they are here twice.
designs:
  - {n: 70, s: [10, 5], snr: [8, 2], p: [250, 100]}
  - {n: 40, p: 100, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 20, p: 30, s: [5, 3], snr: [8, 2]}
