# A small grid that runs in a second, to check an installation.
seed: 1
replicates: 5
estimators: [CL, NL, RL, CL-local]
n: [20, 40]  # with no `designs`, the top level is the one grid
p: 30
s: 3
snr: [8, 2]
