# The model of elsa.yaml with a P-spline on one transition alone, as in Machado (2018).
#
#   msm fit specs/elsa_pspline.yaml data_samples/elsa_like.csv
title: ELSA-like cohort (simulated), one P-spline

states: {high: 1, middle: 2, low: 3, lowest: 4, dead: 5}
data: {time: age, exact_entry: [dead], censored: {99: alive}}
time: {origin: 70, unit: years}

defaults: {hazard: gompertz}
transitions:
  high -> middle:
  middle -> low:
  low -> lowest: {hazard: {form: spline, basis: pspline, size: 10}}
  middle -> high:
  low -> middle:
  lowest -> low:
  high -> dead:
  middle -> dead:
  low -> dead:
  lowest -> dead:

constraints:
  - {equal: slope, transitions: [middle -> high, low -> middle, lowest -> low]}
  - {equal: slope, transitions: [any -> dead]}

fit: {smoothing: reml}              # the default, ubre, follows the few events at the ends of this sample
