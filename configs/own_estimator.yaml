# Your own estimator beside the paper's. Running this config runs the code in my_methods.py.
seed: 1
replicates: 30
estimators:
  - CL
  - {name: relaxed-CL, function: my_methods.py:relaxed, options: {keep: 0.3}}
n: 70
p: 100
s: 5
snr: [8, 2]
