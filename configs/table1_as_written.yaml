# The study exactly as the paper's text describes it. Every fit is zero.
seed: 2014
replicates: 30
estimators: [CL, NL, RL]
# The text's own formulas, in the order of the table's headings.
metrics: [estimation_l1, prediction_mse]
# New levels in each replicate.
censoring: {distribution: normal, mean: 0, sd: 2}
# Beside the mean loss this λ is above 2, and zero is optimal from about 1.
penalty: {constant: 8, loss: mean}
designs:
  - {n: 70, s: [10, 5], snr: [8, 2], p: [250, 100]}
  - {n: 40, p: 100, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 40, p: 50, s: [5, 3], snr: [8, 2]}
  - {n: 20, p: 30, s: [5, 3], snr: [8, 2]}
