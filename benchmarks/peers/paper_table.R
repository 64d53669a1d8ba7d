# The table of ../paper_table.py in plain R: draw by spacings, then optim with its Hessian.
set.seed(0)
truth <- c(rate = 0.2, shape = 0.7, factor = 2)

failure_times <- function(removals, speed) {
  on_test <- sum(removals + 1) - c(0, head(cumsum(removals + 1), -1))
  hazard <- cumsum(rexp(length(removals), on_test))
  log1p(hazard / truth[["rate"]])^(1 / truth[["shape"]]) / speed
}

deviance_half <- function(logs, time, group, weight) {
  power <- (time * exp(logs[3] * group))^exp(logs[2])
  sum(weight * exp(logs[1]) * expm1(power) - power - log(power / time) - logs[1] - logs[2])
}

for (m in c(10, 15, 20, 25)) {
  for (removals in list(c(m, numeric(m - 1)), c(numeric(m - 1), m), rep(1, m))) {
    group <- rep(0:1, each = m)
    weight <- rep(removals + 1, 2)
    fits <- replicate(1000, {
      time <- c(failure_times(removals, 1), failure_times(removals, truth[["factor"]]))
      fit <- optim(log(truth), deviance_half, time = time, group = group, weight = weight,
                   method = "BFGS", hessian = TRUE)
      c(fit$par, sqrt(diag(solve(fit$hessian))))
    })
    cat(rowMeans(exp(fits[1:3, ])) - truth, "\n")
  }
}
