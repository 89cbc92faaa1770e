# Which constant in λ = constant·sqrt(log p / n) matches the table. All five see the same data.
extends: table1
replicates: 120
censoring: {distribution: normal, mean: 0, sd: 2}
penalty: {constant: [4, 6, 8, 10, 16], loss: sum}
