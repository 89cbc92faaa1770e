# The paper's levels, shifted so that 10% to 90% of rows are censored.
seed: 2014
replicates: 400
censoring: {distribution: normal, sd: 2, share: [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]}
designs:
  - {n: 70, p: 100, s: 5, snr: [8, 2]}
  - {n: 40, p: 50, s: 3, snr: [8, 2]}
