# Formulas drawn at random from the grammar, with what R's model.matrix makes of each on
# tests/cases/terms.csv: its rank, the sum of squares that it leaves of y, and, if it has full rank,
# a sum that depends on the order of its columns. Optional arguments: a seed, a count and a file.
library(splines)
source("tests/reference/json.R")

given <- commandArgs(trailingOnly = TRUE)
if (!length(given)) given <- c(1, 300, "tests/reference/grammar.json")
set.seed(as.integer(given[1]))
data <- read.csv("tests/cases/terms.csv", stringsAsFactors = TRUE)
pick <- function(...) sample(c(...), 1)

arithmetic <- function(depth) {
  if (depth == 0) return(pick("x", "b", "k", "dose", "2", "3", "-x", "-k", "b^2", "2^-x"))
  text <- paste(arithmetic(depth - 1), pick("+", "-", "*", "*", "/", "%%", "%%"), arithmetic(depth - 1))
  sprintf(pick("%s", "%s", "%s", "(%s)", "abs(%s)", "pmax(%s, 1)"), text)
}
# One spelling of each variable is drawn for a formula, so that its terms can repeat them.
variables <- function() c(
  pick("x", "scale(x)", "poly(x, 2)", "bs(x, df = 3)"),
  pick("b", "log(k)", sprintf("I(b + %s)", arithmetic(2))),
  pick("group", "factor(group)", "I(group == 'q')", "relevel(group, ref = 2)"),
  pick("h", "I(b > 2)", "I(!k > 4 | x > 1)", "ifelse(b > 2, k > 2, FALSE)", "ifelse(b > 2, 1, 0)"),
  pick(
    "factor(dose)", "relevel(factor(dose), ref = 2)", "relevel(factor(dose), ref = '2')",
    "factor(relevel(relevel(factor(dose), 3), 3))",
    # One pair of this and group has no row.
    sprintf("relevel(factor(k %%%% ifelse(group == 'p', 3, 2)), %d)", pick(1:3))
  )
)
terms_of <- function(variables, depth) {
  if (depth == 0 || runif(1) < 0.2) return(pick(variables))
  operator <- pick(" + ", " + ", " + ", ":", ":", " * ", " / ", " %in% ", " - ")
  text <- paste0(terms_of(variables, depth - 1), operator, terms_of(variables, depth - 1))
  sprintf(pick(rep("%s", 6), "(%s)", "(%s)", "(%s)", "(%s)^2"), text)
}

results <- list()
while (length(results) < as.integer(given[2])) {
  text <- sprintf(pick("%s", "%s", "%s", "%s", "0 + %s", "%s - 1"), terms_of(variables(), pick(2, 2, 3)))
  formula <- as.formula(paste("~", text))
  X <- model.matrix(formula, model.frame(formula, data, na.action = na.pass))
  if (!ncol(X) %in% 1:40 || !all(is.finite(X)) || max(abs(X)) > 1e4) next
  fit <- lm.fit(X, data$y)
  in_order <- if (fit$rank == ncol(X)) sum(seq_len(ncol(X)) * colMeans(abs(X))) else NA
  results[[text]] <- c(fit$rank, sum(fit$residuals^2), in_order)
}
writeLines(gsub("], ", "],\n ", to_json(results), fixed = TRUE), given[3])
