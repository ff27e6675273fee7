# The seconds that mgcv takes for the terms of s(age, bmi, sex). several_speed.py calls it.
# The location and the scale get each covariate and each pair. The two shapes are constant, and no
# AUC is computed, so it has less to do than rocreg.
suppressMessages(library(mgcv))
rows <- read.csv(commandArgs(TRUE)[1])
rows$sex <- ordered(rows$sex)
terms <- ~ sex + s(age) + s(bmi) + s(age, by = sex) + s(bmi, by = sex) + ti(age, bmi)
elapsed <- system.time(for (group in split(rows, rows$diabetes)) {
  fit <- gam(list(update(terms, log(hdl) ~ .), terms, ~1, ~1), family = shash, data = group)
  draws <- predict(fit, rows[1:12, ], type = "lpmatrix") %*% t(rmvn(1000, coef(fit), vcov(fit)))
})
cat(elapsed[["elapsed"]])
