# table1.yaml with one reading undone: λ stands beside the mean loss.
seed: 2014
replicates: 300
censoring: {distribution: normal, mean: 0, sd: 2, redraw_every: 30}
penalty: {constant: 8, loss: mean}
designs:
  - {n: 70, s: [10, 5], snr: [8, 2], p: [250, 100]}
  - {n: 40, p: 100, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 20, p: 30, s: [5, 3], snr: [8, 2]}
