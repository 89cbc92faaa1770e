# Rscript tuned.R PEER FILE N [LAMBDA...]: fit the data in FILE, whose first column is y, with a peer.
# Prints the CPU seconds of its quickest round, and then its slopes.
suppressMessages({
  library(glmnet)
  library(survival)
})
args <- commandArgs(trailingOnly = TRUE)
data <- matrix(readBin(args[2], "double", file.size(args[2]) / 8), nrow = as.integer(args[3]))
x <- data[, -1]
y <- data[, 1]

fit <- switch(args[1],
  cv.glmnet = function() coef(cv.glmnet(x, y, nfolds = 5, nlambda = 25), s = "lambda.min"),
  conquer = function() {
    # Its loss is half of ours, and it puts the path in rising order.
    conquer::conquer.reg(x, y, lambda = as.numeric(args[-(1:3)]) / 2)$coeff[, 11]
  },
  gaussian = function() coef(survreg(Surv(y, y > 0, type = "left") ~ x, dist = "gaussian")),
  weibull = function() coef(survreg(Surv(y, y < 1) ~ x, dist = "weibull"))
)
seconds <- replicate(2, {
  set.seed(1)
  sum(system.time(found <<- fit())[c("user.self", "sys.self")])
})
cat(sprintf("%.17g", c(min(seconds), as.numeric(found)[-1])))
