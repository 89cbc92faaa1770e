# The theorem's rates in n, s and p, under its conditions: bounded predictors and fixed noise.
seed: 2014
replicates: 40
# At these sizes a proof is seldom in reach, so the search gets a small budget.
estimators: [{name: CL, options: {budget: 3e8}}]
metrics: [estimation_l1, excess_risk]
predictors: {distribution: uniform}
noise: {distribution: normal, scale: 1}
penalty: {constant: [1, 0.5], loss: mean}
designs:
  - {n: [100, 200, 400, 800, 1600, 3200, 6400], p: 200, s: 3}
  - {n: 3200, p: 200, s: [1, 2, 5, 8]}
  - {n: 3200, p: [20, 60, 600, 2000], s: 3}
