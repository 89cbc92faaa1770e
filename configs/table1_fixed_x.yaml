# table1.yaml 20 times over, with X as well as the censoring levels drawn once for each study.
extends: table1
replicates: 600
predictors: {distribution: normal, redraw_every: 30}
