# Reads y, c and the predictors from standard input. Prints the intercept and the coefficients.
suppressPackageStartupMessages(library(quantreg))
arguments <- commandArgs(trailingOnly = TRUE)
d <- as.matrix(read.table(file("stdin")))
X <- d[, -(1:2)]
fit <- crq(Curv(d[, 1], d[, 2], ctype = arguments[1]) ~ X, taus = as.numeric(arguments[2]), method = "Powell")
cat(sprintf("%.17g", coef(fit)))
