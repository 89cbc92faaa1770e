# The table's grid with a constant censoring level of 0.
seed: 2014
replicates: 300
censoring: {distribution: constant, value: 0}
designs:
  - {n: 70, s: [10, 5], snr: [8, 2], p: [250, 100]}
  - {n: 40, p: 100, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 20, p: 30, s: [5, 3], snr: [8, 2]}
