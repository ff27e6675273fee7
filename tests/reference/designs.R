# Writes designs.json: weights, detection limits and costs. Run from the repository's root.
suppressMessages({ library(survey); library(survival); library(pROC); library(jsonlite) })
read_data <- function(file) read.csv(file.path("rocreg", "datasets", file))

# A synthetic design on the NHANES rows. tests/helpers.py makes the same one.
adults <- read_data("nhanes.csv")
row <- seq_len(nrow(adults)) - 1
adults$stratum <- row %% 12
adults$psu <- (adults$age %/% 10 + row %/% 1000) %% (2 + adults$stratum %% 2)
adults$weight <- (1 + row %% 7) * ifelse(adults$age < 50, 3.5, 1)
design <- svydesign(~psu, strata = ~stratum, weights = ~weight, data = adults, nest = TRUE)
set.seed(1)
replicates <- subbootweights(adults$stratum, paste(adults$stratum, adults$psu), 2000, compress = FALSE)$repweights
regression <- function(status) {
  fit <- svyglm(bmi ~ age, subset(design, diabetes == status & !is.na(bmi)))
  list(params = unname(coef(fit)), se = unname(SE(fit)))
}
known <- !is.na(adults$bmi)
weights <- (adults$weight * cbind(1, replicates))[known, ]
totals <- lapply(0:1, function(d) rowsum(weights * (adults$diabetes[known] == d), adults$bmi[known]))
wins <- (apply(totals[[1]], 2, cumsum) - totals[[1]] / 2) * totals[[2]]
auc <- colSums(wins) / colSums(totals[[1]]) / colSums(totals[[2]])

markers <- read_data("nhanes_markers.csv")
tobit <- function(status, high) {
  rows <- na.omit(markers[markers$tuna == status, c("mercury", "age")])
  y <- pmin(pmax(rows$mercury, 0.28), high)
  ends <- Surv(ifelse(y == 0.28, NA, log(y)), ifelse(y == high, NA, log(y)), type = "interval2")
  fit <- survreg(ends ~ rows$age, dist = "gaussian")
  list(censored = sum(y == 0.28 | y == high), params = unname(coef(fit)), scale = fit$scale, aic = AIC(fit))
}

men <- read_data("prostate.csv")
curve <- roc(men$gleason7, men$psa, levels = 0:1, direction = "<")
cost <- function(ratio, prevalence) {
  c(list(cost_ratio = ratio, prevalence = prevalence), coords(curve, "best", best.weights = c(ratio, prevalence)))
}

write_json(
  list(
    survey = list(
      nondiseased = regression(0), diseased = regression(1), df = degf(design),
      pooled_auc = auc[1], pooled_auc_se = sd(auc[-1])
    ),
    tobit = list(
      list(high = NA, nondiseased = tobit(0, Inf), diseased = tobit(1, Inf)),
      list(high = 2, nondiseased = tobit(0, 2), diseased = tobit(1, 2))
    ),
    costs = list(cost(1, 0.3), cost(5, 0.3), cost(10, 0.05))
  ),
  "tests/reference/designs.json", digits = 10, auto_unbox = TRUE, pretty = TRUE, na = "null"
)
