# R msm's hidden Markov fits, for against_hidden_fits.py. A death is the outcome 999.
source("saying.R")
suppressMessages(library(msm))
states <- c("good", "poor", "dead")
tight <- list(fnscale = 4000, reltol = 1e-12, maxit = 10000)

lungs <- msm(fev ~ days, ptnum, fev, rbind(c(0, exp(-6), exp(-9)), c(0, 0, exp(-6)), 0), deathexact = 3,
             hmodel = list(hmmNorm(100, 16), hmmNorm(54, 18), hmmIdent(999)), hcovariates = list(~acute, ~acute, NULL),
             hcovinits = list(-8, -8, NULL), hconstraint = list(acute = c(1, 1)), control = tight)
report("fev", lungs, states)

simulated <- function(case, good, poor, outcomes = "y") {
  data <- read.csv(file.path(folder, paste0(case, ".csv")))
  data[data$state %in% "dead", outcomes] <- 999
  data$observed <- if (length(outcomes) == 1) data[[outcomes]] else as.matrix(data[outcomes])
  rates <- rbind(c(0, .3, .05), c(.2, 0, .2), 0)
  fit <- msm(observed ~ time, id, data, rates, deathexact = 3, hmodel = list(good, poor, hmmIdent(999)), control = tight)
  report(case, fit, states)
}
simulated("lognormal", hmmLNorm(0, .5), hmmLNorm(1, .5))
simulated("gamma", hmmGamma(4, 4), hmmGamma(4, 1))
simulated("poisson", hmmPois(1), hmmPois(5))
simulated("binomial", hmmBinom(10, .2), hmmBinom(10, .6))
simulated("beta", hmmBeta(2, 6), hmmBeta(6, 2))
simulated("two", hmmMV(hmmNorm(0, 1), hmmPois(1)), hmmMV(hmmNorm(2, 1), hmmPois(3)), c("y", "z"))
say_version("msm")
