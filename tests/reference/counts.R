# Prints the numbers that tests/api/test_evaluate.py expects: Rscript tests/reference/counts.R
options(digits = 9)
men <- read.csv("rocreg/datasets/prostate.csv")
wilson <- function(x, n) c(x / n, prop.test(x, n, correct = FALSE)$conf.int)

# Donner and Zou (2012), Statistical Methods in Medical Research 21:347, for a ratio a / b.
mover <- function(a, b) {
  product <- a[1] * b[1]
  low <- a[2] * (2 * a[1] - a[2])
  high <- a[3] * (2 * a[1] - a[3])
  over <- b[3] * (2 * b[1] - b[3])
  under <- b[2] * (2 * b[1] - b[2])
  c(
    a[1] / b[1],
    (product - sqrt(product^2 - low * over)) / over,
    (product + sqrt(product^2 - high * under)) / under
  )
}

for (cut in c(10, 60)) {
  counts <- table(men$psa >= cut, men$gleason7)
  hits <- wilson(counts["TRUE", "1"], sum(counts[, "1"]))
  alarms <- suppressWarnings(wilson(counts["TRUE", "0"], sum(counts[, "0"])))
  print(counts)
  print(rbind(hits, alarms, lr_positive = mover(hits, alarms)))
}

men$w <- 1 + (seq_len(nrow(men)) - 1) %% 3
men$site <- (seq_len(nrow(men)) - 1) %% 20
design <- survey::svydesign(~site, weights = ~w, data = subset(men, gleason7 == 1))
print(survey::svymean(~ as.numeric(psa >= 10), design))
print(survey::degf(design))
