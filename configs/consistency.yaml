# No penalty, fixed p and growing n: Powell's estimator converges, and the two baselines do not.
seed: 2014
replicates: 60
estimators: [{name: CL, options: {budget: 2e8}}, NL, RL]
metrics: [estimation_l2]
n: [50, 100, 200, 400, 800, 1600, 3200, 6400]
p: 3
s: 3
noise: {distribution: normal, scale: 1}
penalty: {value: 0}
