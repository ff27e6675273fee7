# The paper's bootstrap as a loop over MASS::rlm. Prints its seconds and the interval at each age.
suppressMessages({ library(MASS); library(splines) })
men <- read.csv(commandArgs(TRUE)[1])
ages <- 55:75

weigh <- function(fit) {
  u <- fit$residuals / fit$s
  ifelse(abs(u) <= 3, 1, 1.345 / abs(u))
}
auc <- function(fits) {
  shift <- designs[[2]]$at %*% coef(fits[[2]]) - designs[[1]]$at %*% coef(fits[[1]])
  w0 <- weigh(fits[[1]]); w1 <- weigh(fits[[2]])
  sorted <- order(fits[[1]]$residuals)
  below <- c(0, cumsum(w0[sorted])) / sum(w0)
  place <- findInterval(outer(fits[[2]]$residuals, drop(shift), "+"), fits[[1]]$residuals[sorted])
  drop(w1 %*% matrix(below[place + 1], ncol = length(ages))) / sum(w1)
}

set.seed(1)
elapsed <- system.time({
  designs <- lapply(split(men, men$gleason7), function(g) {
    basis <- bs(g$age, df = 3)
    list(y = g$phi, x = cbind(1, basis), at = cbind(1, predict(basis, ages)))
  })
  fits <- lapply(designs, function(d) rlm(d$x, d$y))
  weights <- lapply(fits, weigh)
  aucs <- suppressWarnings(replicate(1000, auc(lapply(1:2, function(g) {
    drawn <- sample(fits[[g]]$residuals, replace = TRUE, prob = weights[[g]])
    rlm(designs[[g]]$x, fits[[g]]$fitted.values + drawn)
  }))))
  interval <- apply(aucs, 1, quantile, c(0.025, 0.975))
})[["elapsed"]]
cat(elapsed, t(interval))
