# R msm's fits to the heart transplant data, for against_r_msm.py.
source("saying.R")
suppressMessages(library(msm))
data <- read.csv(file.path(folder, "cav.csv"))
data$ihd <- as.numeric(data$pdiag == "IHD")
known <- data[!is.na(data$pdiag), ]
three <- known[known$years <= 15, ]
three$state <- ave(c(1, 2, 2, 3)[three$state], three$PTNUM, FUN = cummax)
four <- c("well", "mild", "severe", "dead")
both <- rbind(c(0, .13, 0, .04), c(.2, 0, .3, .04), c(0, .13, 0, .3), 0)
forward <- both * upper.tri(both)
illness <- rbind(c(0, .08, .04), c(0, 0, .1), 0)
errors <- rbind(c(0, .1, 0, 0), c(.1, 0, .1, 0), c(0, .1, 0, 0), 0)
tight <- list(fnscale = 4000, reltol = 1e-10, maxit = 10000)

plain <- msm(state ~ years, PTNUM, data, both, deathexact = 4, control = tight)
report("plain", plain, four)
say("probability", pairs(four, " -> ")[1:3, ], "", pmatrix.msm(plain, t = 5)[1:3, ])
say("stay", four[1:3], "", sojourn.msm(plain)$estimates)
say("expectancy", four[1:3], "", totlos.msm(plain, start = 1, tot = 15)[1:3])
report("covariates", msm(state ~ years, PTNUM, transform(known, donor = dage / 30), both, deathexact = 4,
                         covariates = ~ donor + ihd, center = FALSE, control = tight),
       four, c(donor = "dage", ihd = "ihd"), c(30, 1))
report("censored", msm(masked ~ years, PTNUM, data, both, deathexact = 4, censor = c(99, 23),
                       censor.states = list(1:3, 2:3), control = tight), four)
report("piecewise", msm(state ~ years, PTNUM, three, illness, deathexact = 3, pci = c(4.5, 8.5), center = FALSE,
                        control = tight),
       c("well", "cav", "dead"), c("timeperiod[4.5,8.5)" = "from_4.5", "timeperiod[8.5,Inf)" = "from_8.5"))
report("gompertz", msm(state ~ years, PTNUM, transform(three, clock = years / 10, donor = dage / 30), illness,
                       deathexact = 3, covariates = ~ clock + donor + ihd, center = FALSE, control = tight,
                       constraint = list(donor = c(1, 1, 1), ihd = c(1, 1, 1))),
       c("well", "cav", "dead"), c(clock = "slope", donor = "dage", ihd = "ihd"), c(10, 30, 1))
misclassified <- function(case, fit) {
  report(case, fit, four)
  chances <- ematrix.msm(fit, ci = "none")
  say(case, pairs(four, " as ")[errors > 0], "intercept", log(chances / diag(chances))[errors > 0])
}
misclassified("misclassified", msm(state ~ years, PTNUM, data, forward, ematrix = errors, obstrue = firstobs,
                                   deathexact = 4, control = tight))
misclassified("all_start_well", msm(state ~ years, PTNUM, data, forward, ematrix = errors, deathexact = 4,
                                    control = tight))
say_version("msm")
