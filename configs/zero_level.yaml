# The table's grid with a constant censoring level of 0.
extends: table1
replicates: 300
censoring: {distribution: constant, value: 0}
