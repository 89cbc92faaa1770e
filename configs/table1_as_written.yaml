# The study exactly as the paper's text describes it. Every fit is zero.
extends: table1
# The text's own formulas, in the order of the table's headings.
metrics: [estimation_l1, prediction_mse]
# New levels in each replicate.
censoring: {distribution: normal, mean: 0, sd: 2}
# Added to the mean loss, this λ is above 2, and zero is optimal from about 1.
penalty: {constant: 8, loss: mean}
