# Log survival times, with a follow-up that is shorter for the treated.
seed: 1
replicates: 100
estimators: [CL-local, Peng-Huang, Tobit, NL]
metrics:
  - estimation_l2
  - {name: concordance, function: survival.py:concordance, best: highest}
track: [intercept, x1]
n: 200
generator: {function: survival.py:draw, options: {follow_up: [2, 3]}}  # a list is an axis
penalty: {value: 0}
