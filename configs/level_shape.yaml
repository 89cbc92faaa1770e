# Three distributions of the censoring levels, shifted to equal censored shares.
# The uniform has the normal's standard deviation, 2.
seed: 2014
replicates: 400
censoring: {distribution: [normal, uniform, constant], share: [0.3, 0.5, 0.7]}
designs:
  - {n: 70, p: 100, s: 5, snr: [8, 2]}
  - {n: 40, p: 50, s: 3, snr: [8, 2]}
