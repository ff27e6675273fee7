# Checks huber.json against MASS::rlm, and writes extra.json. Run from the repository's root.
suppressMessages({
  library(MASS); library(splines); library(robustbase); library(pROC); library(jsonlite)
})
read_data <- function(file) read.csv(file.path("rocreg", "datasets", file))

fit_group <- function(formula, rows, at) {
  fit <- rlm(formula, rows, k = 1.345, acc = 1e-12, maxit = 1000)
  scale <- 1.4826 * median(abs(resid(fit)))
  u <- resid(fit) / scale
  z <- model.matrix(fit)
  j <- crossprod(z * (abs(u) <= 1.345), z)
  v <- crossprod(z * pmin(abs(u), 1.345)^2, z)
  weights <- ifelse(abs(u) <= 3, 1, 1.345 / abs(u))
  list(
    nobs = length(u), scale = scale, downweighted = sum(weights < 1),
    raic = 2 * length(u) * log(scale) + 4 * sum(diag(solve(j, v))),
    mean = unname(predict(fit, at)), resid = resid(fit), weights = weights / sum(weights)
  )
}

accuracy <- function(g0, g1, row) {
  y0 <- round(g0$mean[row] + g0$resid, 9)  # rounding restores the marker's ties
  y1 <- round(g1$mean[row] + g1$resid, 9)
  wins <- outer(y0, y1, "<") + outer(y0, y1, "==") / 2
  index <- sapply(unique(c(y0, y1)), function(c) sum(g0$weights[y0 < c]) - sum(g1$weights[y1 < c]))
  c(auc = drop(g0$weights %*% wins %*% g1$weights), youden = max(index))
}

for (case in read_json("tests/reference/huber.json", simplifyVector = TRUE, simplifyDataFrame = FALSE)) {
  data <- read_data(case$data)
  formula <- as.formula(sub("np.log", "log", case$formula, fixed = TRUE))
  data <- na.omit(data[c(all.vars(formula), case$disease)])
  at <- if (is.null(case$at)) data.frame(row = 1) else as.data.frame(case$at)
  groups <- lapply(split(data, data[[case$disease]]), fit_group, formula = formula, at = at)
  for (g in 1:2) {
    frozen <- case[[c("nondiseased", "diseased")[g]]]
    stopifnot(all.equal(groups[[g]][names(frozen)], frozen, tolerance = 1e-5))
  }
  found <- sapply(seq_len(nrow(at)), accuracy, g0 = groups[[1]], g1 = groups[[2]])
  stopifnot(abs(found["auc", ] - case$auc) < 1e-5, abs(found["youden", ] - case$youden) < 1e-5)
  cat("agrees:", case$formula, "\n")
}

men <- read_data("prostate.csv")
adults <- read_data("nhanes.csv")
both <- na.omit(adults[c("waist", "bmi", "diabetes")])
curve <- function(status, marker) roc(status, marker, levels = 0:1, direction = "<")
delong <- roc.test(curve(both$diabetes, both$waist), curve(both$diabetes, both$bmi), paired = TRUE)
partial <- function(focus) {
  area <- auc(curve(adults$diabetes, adults$hba1c), partial.auc = c(1, 0.8), partial.auc.focus = focus)
  as.numeric(area) / 0.2
}
outside <- data.frame(age = c(30, 60, 90))
set.seed(1)
mm <- lmrob(waist ~ age * sex, adults[adults$diabetes == 0, ])
natural <- function(term, in_r = term) {
  fit <- lm(as.formula(paste("psa ~", in_r)), men[men$gleason7 == 1, ])
  list(term = term, params = unname(coef(fit)), mean = unname(predict(fit, outside)))
}
gam <- mgcv::gam(bmi ~ s(age, bs = "cr") + sex, data = adults[adults$diabetes == 0, ], method = "REML")
ages <- c(25, 40, 55, 70)
write_json(
  list(
    natural = list(
      natural("ns(age)"), natural("ns(age, 2)"), natural("ns(age, df=5)"),
      natural("ns(age, knots=[60, 66], lower_bound=50, upper_bound=75)", "ns(age, knots = c(60, 66), Boundary.knots = c(50, 75))")
    ),
    gam = list(age = ages, edf = summary(gam)$edf, mean = c(unname(predict(gam, data.frame(age = ages, sex = "Male"))))),
    extrapolated = list(
      age = outside$age,
      mean = unname(suppressWarnings(predict(lm(psa ~ bs(age, df = 5), men[men$gleason7 == 1, ]), outside)))
    ),
    mm_with_factor = list(
      mean = unname(predict(mm, data.frame(age = 50, sex = c("Female", "Male")))), scale = mm$scale
    ),
    delong = list(
      nobs = nrow(both), difference = unname(-diff(delong$estimate)), interval = c(delong$conf.int)
    ),
    hba1c_partial_auc = list(specificity = partial("specificity"), sensitivity = partial("sensitivity"))
  ),
  "tests/reference/extra.json", digits = 10, auto_unbox = TRUE, pretty = TRUE
)
