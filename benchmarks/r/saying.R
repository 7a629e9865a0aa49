# How the peers' scripts print their answers: rows of case, target, term, estimate and std_error, in our names.
folder <- commandArgs(trailingOnly = TRUE)[1]  # holds the data

say <- function(case, target, term, estimate, error = NA)
  cat(sprintf("%s,%s,%s,%.12g,%.12g\n", case, target, term, estimate, error), sep = "")

say_version <- function(package) say("version", format(packageVersion(package)), "", 0)

pairs <- function(states, word) outer(states, states, paste, sep = word)

# A fit by R msm: -2 log L and the hazards' terms. `terms` renames its covariates, which were divided by `scales`.
report <- function(case, fit, states, terms = c(), scales = rep(1, length(terms))) {
  say(case, "fit", "minus2loglik", fit$minus2loglik)
  moves <- fit$qmodel$imatrix == 1
  terms <- c(logbaseline = "intercept", terms)
  for (k in seq_along(terms)) {
    name <- names(terms)[k]
    scale <- c(1, scales)[k]
    say(case, pairs(states, " -> ")[moves], terms[k], fit$Qmatrices[[name]][moves] / scale,
        fit$QmatricesSE[[name]][moves] / scale)
  }
}
