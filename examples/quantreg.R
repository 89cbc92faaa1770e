# The estimators of quantreg.yaml.
suppressPackageStartupMessages({
  library(quantreg)
  library(survival)
})

# Powell's estimator, which needs every row's limit.
powell <- function(X, y, c, lam, side, quantile) {
  fit <- crq(Curv(y, c, ctype = side) ~ X, taus = quantile, method = "Powell")
  list(intercept = coef(fit)[1], coef = coef(fit)[-1], lam = NULL)
}

# Quantile regression on the measured rows, each weighted by the inverse of its chance of being
# measured. Its bootstrap gives the same numbers on each run, since R is seeded for each fit.
ipw <- function(X, y, c, lam, side, quantile, resamples = 30) {
  stopifnot(side == "right")
  fit <- function(rows) {
    measured <- y[rows] < c[rows]
    limits <- survfit(Surv(y[rows], !measured) ~ 1)
    chance <- stepfun(limits$time, c(1, limits$surv), right = TRUE)
    kept <- rows[measured]
    weights <- 1 / chance(y[kept])
    found <- rq.wfit(cbind(1, X[kept, ]), y[kept], quantile, weights, method = "fn")
    list(coef = found$coefficients, largest_weight = max(weights))
  }
  whole <- fit(seq_along(y))
  resampled <- replicate(resamples, fit(sample(length(y), replace = TRUE))$coef)
  list(
    intercept = whole$coef[1], coef = whole$coef[-1], se = apply(resampled, 1, sd), lam = NULL,
    extras = list(largest_weight = whole$largest_weight)
  )
}
