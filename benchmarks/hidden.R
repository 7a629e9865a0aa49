# R msm's fit of two hidden states behind lung function, on the `fev` data that it ships, as its manual has it.
# The manual's starts for the outcome are the estimates, rounded. From rough ones, or to a tighter tolerance, R is slower.
# Writes those data to the file that is named, and prints the seconds that the fit took and -2 log L.
suppressMessages(library(msm))
died <- fev$fev == 999
rows <- data.frame(id = fev$ptnum, days = fev$days, fev = ifelse(died, NA, fev$fev), acute = fev$acute,
                   state = ifelse(died, "dead", NA))
write.csv(rows, commandArgs(trailingOnly = TRUE)[1], row.names = FALSE, na = "")
rates <- rbind(c(0, exp(-6), exp(-9)), c(0, 0, exp(-6)), c(0, 0, 0))
distributions <- list(hmmNorm(mean = 100, sd = 16), hmmNorm(mean = 54, sd = 18), hmmIdent(999))
seconds <- system.time(
  fit <- msm(fev ~ days, subject = ptnum, data = fev, qmatrix = rates, deathexact = 3, hmodel = distributions,
             hcovariates = list(~acute, ~acute, NULL), hcovinits = list(-8, -8, NULL),
             hconstraint = list(acute = c(1, 1)), control = list(maxit = 10000))
)[["elapsed"]]
cat(seconds, format(fit$minus2loglik, digits = 12), "\n")
