# table1.yaml with one reading undone: λ is added to the mean loss.
extends: table1
replicates: 300
penalty: {constant: 8, loss: mean}
