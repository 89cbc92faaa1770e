# Our additions, not the paper's: estimators that tune themselves, on Table 1's own data.
extends: table1
estimators: [CL, CL-cv, adaptive-CL, Tobit-lasso, Tobit-select, t-select, oracle]
