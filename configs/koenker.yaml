# Tables 2 to 4 of Koenker, Censored quantile regression redux (J. Stat. Software 27(6), 2008).
# `make koenker` runs this, and then `cens-sim compare results/koenker koenker`.
seed: 2008
replicates: 1000
# His Powell fit is a local minimum.
estimators: [Peng-Huang, {name: Powell, method: CL-local}, Tobit]
track: [intercept, x1]
metrics: [prediction_rmse]
generator: {function: koenker.py:draw, options: {table: [2, 3, 4]}}
n: [100, 400, 1000]
penalty: {value: 0}
