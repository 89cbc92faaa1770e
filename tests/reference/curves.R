# survfit's distribution functions, at chosen values, for each kind of censoring.
# Run it from the project's root: Rscript tests/reference/curves.R
suppressMessages(library(survival))
source("tests/reference/json.R")
set.seed(1)
n <- 60
latent <- round(rweibull(n, 1.5, 10), 1) + 0.1
first <- sample(c(2.05, 4.05, 6.05, 8.05), n, TRUE)
last <- first + sample(c(4, 8), n, TRUE)
weights <- sample(1:3, n, TRUE)
tied <- sample(latent)  # limits that equal other rows' measurements

case <- function(low, high, weights = rep(1, n)) {
  fit <- survfit(Surv(low, high, type = "interval2") ~ 1, weights = weights, robust = FALSE)
  at <- c(2.07, 4.07, 6.07, 8.07, 10.07, 12.07)
  list(low = low, high = high, weights = weights, at = at, chance = 1 - summary(fit, at)$surv)
}
seen <- latent <= tied
between <- latent > first & latent <= last
values <- list(
  right = case(pmin(latent, tied), ifelse(seen, latent, NA)),
  weighted = case(pmin(latent, tied), ifelse(seen, latent, NA), weights),
  left = case(ifelse(latent < first, NA, latent), pmax(latent, first)),
  both = case(ifelse(latent < first, NA, pmin(latent, last)), ifelse(latent > last, NA, pmax(latent, first))),
  intervals = case(
    ifelse(latent <= first, NA, ifelse(between, first, last)),
    ifelse(latent > last, NA, ifelse(between, last, first)), weights
  )
)
writeLines(to_json(values), "tests/reference/curves.json")
