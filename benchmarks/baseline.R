# R msm's 21-parameter CAV fit at its best settings: donor age standardised, crude initial values, no fnscale.
# Prints the seconds that the fit took, -2 log L, the version, and each log hazard ratio for ihd with its error.
suppressMessages(library(msm))
data <- read.csv(commandArgs(trailingOnly = TRUE)[1])
data <- data[!is.na(data$pdiag), ]
data$ihd <- as.numeric(data$pdiag == "IHD")
data$donor <- as.numeric(scale(data$dage))
allowed <- rbind(c(0, 1, 0, 1), c(1, 0, 1, 1), c(0, 1, 0, 1), c(0, 0, 0, 0))
seconds <- system.time(
  fit <- msm(state ~ years, subject = PTNUM, data = data, qmatrix = allowed, gen.inits = TRUE, deathexact = 4,
             covariates = ~ donor + ihd, control = list(maxit = 10000))
)[["elapsed"]]
ihd <- t(fit$Qmatrices$ihd)[t(allowed) == 1]
errors <- t(fit$QmatricesSE$ihd)[t(allowed) == 1]
cat(seconds, format(fit$minus2loglik, digits = 12), format(packageVersion("msm")), ihd, errors, "\n")
