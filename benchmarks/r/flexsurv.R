# flexsurv's fits to its breast cancer data, for against_flexsurv.py.
source("saying.R")
suppressMessages(library(flexsurv))

# `terms` renames its baseline parameters, and `signs` turns those that it writes as rates into scales.
survival_fit <- function(case, terms, signs = rep(1, length(terms)), effect_sign = 1) {
  fit <- flexsurvreg(Surv(recyrs, censrec) ~ group, data = bc, dist = case, control = list(reltol = 1e-14))
  signs <- c(signs, effect_sign, effect_sign)
  terms <- c(terms, groupMedium = "group(Medium)", groupPoor = "group(Poor)")
  say(case, "fit", "minus2loglik", -2 * fit$loglik)
  say(case, "free -> relapsed", terms, signs * fit$res.t[names(terms), "est"], fit$res.t[names(terms), "se"])
}
survival_fit("exp", c(rate = "intercept"))
survival_fit("weibullPH", c(scale = "intercept", shape = "log_shape"))
survival_fit("gompertz", c(rate = "intercept", shape = "slope"))
survival_fit("lnorm", c(meanlog = "meanlog", sdlog = "log_sdlog"))
survival_fit("llogis", c(scale = "log_scale", shape = "log_shape"))
survival_fit("gamma", c(rate = "log_scale", shape = "log_shape"), signs = c(-1, 1), effect_sign = -1)
survival_fit("gengamma", c(mu = "mu", sigma = "log_sigma", Q = "Q"))
say_version("flexsurv")
