# Run from the project's folder. It writes transformation.json: synthetic rows, and the fits to them
# of the two models that errors="varying" has as special cases.
library(mgcv)
library(MASS)
library(jsonlite)

set.seed(1)
n <- 500
rows <- data.frame(x = round(runif(n), 3), g = rep(0:1, n / 2))
rows$y <- round(1 + 2 * rows$x - rows$g + exp(-0.5 + rows$x) * rnorm(n), 6)
rows$rating <- findInterval(1.5 * rows$x - 0.5 * rows$g + rnorm(n), c(-0.4, 0.4, 1.2)) + 1
at <- data.frame(x = c(0.2, 0.8), g = c(0, 1))

# With b = 0, the second linear predictor is the log of the standard deviation.
normal <- gam(list(y ~ x + g, ~x), family = gaulss(b = 0), data = rows)
probit <- polr(factor(rating) ~ x + g, rows, method = "probit", control = list(reltol = 1e-14))
write_json(
  list(
    rows = as.list(rows), at = as.list(at),
    gaulss = list(coefficients = unname(coef(normal)), errors = unname(sqrt(diag(vcov(normal))))),
    polr = list(probabilities = unname(predict(probit, at, type = "probs")))
  ),
  "tests/reference/transformation.json", digits = 10
)
