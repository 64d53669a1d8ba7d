# Fit a file of data sets with survreg, or with its bare survreg.fit. Only the fitting is timed.
library(survival)
arguments <- commandArgs(trailingOnly = TRUE)
bare <- arguments[3] == "1"
repeats <- as.integer(arguments[4])
families <- c("weibull", "lognormal", "loglogistic", "exponential", "frechet")
standard <- c(weibull = "extreme", lognormal = "gaussian", frechet = "extreme")

input <- file(arguments[1], "rb")
take <- function(count) readBin(input, "double", count)
sets <- lapply(seq_len(take(1)), function(index) {
  family <- families[take(1) + 1]
  rows <- take(1)
  set <- data.frame(lower = take(rows), upper = take(rows), count = take(rows), x = take(rows))
  set <- set[set$count > 0, ]
  if (!bare) {
    set$lower[set$lower == 0] <- NA
    set$upper[is.infinite(set$upper)] <- NA
    return(list(family = family, set = set))
  }
  low <- log(set$lower)
  high <- log(set$upper)
  if (family == "frechet") {
    # Minus the log of an inverse Weibull life has the smallest extreme value distribution.
    low <- -log(set$upper)
    high <- -log(set$lower)
  }
  status <- ifelse(low == high, 1, ifelse(is.infinite(high), 0, ifelse(is.infinite(low), 2, 3)))
  first <- ifelse(status == 2, high, low)
  y <- if (any(status > 1)) cbind(first, ifelse(status == 3, high, 1), status) else cbind(first, status)
  list(x = cbind(1, set$x), y = y, count = set$count, offset = 0 * set$x,
       dist = survreg.distributions[[standard[[family]]]])
})
close(input)

control <- survreg.control(maxiter = 100)
fit_bare <- function(s) {
  fit <- survreg.fit(s$x, s$y, s$count, s$offset, NULL, control, s$dist, 0, 1, 0, NULL)
  c(fit$coefficients, fit$loglik[2], sqrt(max(diag(fit$var))), 0)
}
fit_formula <- function(s) {
  tryCatch({
    fit <- survreg(Surv(lower, upper, type = "interval2") ~ x, s$set, weights = count,
                   dist = s$family, control = control)
    variances <- diag(fit$var)
    c(fit$coefficients, log(fit$scale), fit$loglik[2], if (all(variances > 0)) sqrt(max(variances)) else Inf, 0)
  }, warning = function(w) c(rep(NA, 5), 1), error = function(e) c(rep(NA, 5), 1))
}

seconds <- numeric(repeats)
for (pass in seq_len(repeats)) {
  began <- Sys.time()
  fits <- vapply(sets, if (bare) fit_bare else fit_formula, numeric(6))
  seconds[pass] <- as.numeric(Sys.time() - began, units = "secs")
}
writeBin(c(median(seconds), as.vector(fits)), arguments[2])
