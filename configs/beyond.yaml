# Our additions, not the paper's: estimators that tune themselves, on Table 1's own data.
seed: 2014
replicates: 30
estimators: [CL, CL-cv, adaptive-CL, Tobit-lasso, Tobit-select, oracle]
censoring: {distribution: normal, mean: 0, sd: 2, redraw_every: 30}
designs:
  - {n: 70, s: [10, 5], snr: [8, 2], p: [250, 100]}
  - {n: 40, p: 100, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 20, p: 30, s: [5, 3], snr: [8, 2]}
