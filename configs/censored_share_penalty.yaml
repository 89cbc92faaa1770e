# censored_share.yaml again at larger λ, to show how much its verdicts owe to the table's small one.
seed: 2014
replicates: 200
censoring: {distribution: normal, sd: 2, share: [0.1, 0.3, 0.5, 0.7, 0.9]}
penalty: {constant: [16, 32], loss: sum}
designs:
  - {n: 70, p: 100, s: 5, snr: [8, 2]}
  - {n: 40, p: 50, s: 3, snr: [8, 2]}
