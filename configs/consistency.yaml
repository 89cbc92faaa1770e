# No penalty, fixed p and growing n: Powell's estimator converges, where the baselines are biased.
seed: 2014
replicates: 60
estimators: [CL, NL, RL]  # with three columns, the default budget reaches a proof
metrics: [estimation_l2]
# With the paper's levels, centred on 0, symmetry cancels RL's bias. With higher ones it does not.
censoring: {distribution: normal, mean: [0, 2], sd: 2}
n: [50, 100, 200, 400, 800, 1600, 3200, 6400]
p: 3
s: 3
noise: {distribution: normal, scale: 1}
penalty: {value: 0}
