# Run from the project's folder. It prints the numbers in tests/input/test_follow_up.py.
library(riskRegression)
library(prodlim)
library(survival)

pbc <- read.csv("rocreg/datasets/pbc.csv")
pbc$event <- match(pbc$outcome, c("censored", "death", "transplant")) - 1
# Whole years give ties of all kinds, events at 0, and events at the horizon. Censorings at the
# horizon itself are moved, since rocreg keeps those patients and R drops them.
pbc$years <- pbc$days %/% 365
pbc$years[pbc$event == 0 & pbc$years == 5] <- 6
pbc$years[pbc$event == 0 & pbc$years == 2] <- 0
found <- Score(list(pbc$bilirubin), Hist(years, event) ~ 1, data = pbc, times = 5, cause = 1,
               metrics = "auc", null.model = FALSE)
print(found$AUC$score$AUC, digits = 10)

# Cox's model of censoring with sampling weights: the first rows' chance of passing 1825 days. The
# censored are moved a little later, which puts events first where times tie.
pbc$later <- pbc$days + 0.5 * (pbc$event == 0)
pbc$w <- 1 + (seq_len(nrow(pbc)) - 1) %% 3
model <- coxph(Surv(later, event == 0) ~ age + sex + log(bilirubin), pbc, weights = w,
               ties = "breslow")
print(summary(survfit(model, pbc[1:3, ]), times = 1825)$surv, digits = 10)
