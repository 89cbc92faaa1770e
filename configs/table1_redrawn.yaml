# table1.yaml with one reading undone: each replicate has new censoring levels.
extends: table1
replicates: 1200
censoring: {distribution: normal, mean: 0, sd: 2}
