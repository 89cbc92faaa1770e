# table1.yaml with one reading undone: each replicate has new censoring levels.
seed: 2014
replicates: 1200
censoring: {distribution: normal, mean: 0, sd: 2}
penalty: {constant: 8, loss: sum}
designs:
  - {n: 70, s: [10, 5], snr: [8, 2], p: [250, 100]}
  - {n: 40, p: 100, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 20, p: 30, s: [5, 3], snr: [8, 2]}
