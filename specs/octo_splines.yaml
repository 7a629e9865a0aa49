# The model of octo.yaml with a penalised spline on each of its six transitions: 62 parameters, and six weights of
# the penalty that are chosen from the data. The sample was simulated from Gompertz hazards, so most of the splines
# should come out nearly straight, with an edf near 1.
#
#   msm fit specs/octo_splines.yaml data_samples/octo_like.csv
title: OCTO-like cohort (simulated), six splines

states: {normal: 1, mild: 2, severe: 3, dead: 4}
data: {time: age, exact_entry: [dead], censored: {99: alive}}
time: {unit: years}

defaults:
  hazard: {form: spline, size: 10}  # the size counts the intercept
  covariates: [woman]
transitions:
  normal -> mild:
  normal -> dead:
  mild -> normal: {covariates: []}
  mild -> severe:
  mild -> dead:
  severe -> dead:

constraints:
  - {equal: woman, transitions: [normal -> mild, mild -> severe]}
  - {equal: woman, transitions: [any -> dead]}

fit: {smoothing: reml}              # the default, ubre, often finds wiggles in a straight hazard

profiles:
  men: {woman: 0}
  women: {woman: 1}
