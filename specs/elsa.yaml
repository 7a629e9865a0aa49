# Four ordered levels of memory, with moves to either neighbour and to death: the shape of the ELSA model in
# Machado (2018). Those data are not public, and the values here are our own, not estimates from them.
# elsa_pspline.yaml is the same model with a P-spline on the last step down.
#
#   msm fit specs/elsa.yaml data_samples/elsa_like.csv
#   msm simulate specs/elsa.yaml
title: ELSA-like cohort (simulated), Gompertz hazards

states: {high: 1, middle: 2, low: 3, lowest: 4, dead: 5}
data: {time: age, exact_entry: [dead], censored: {99: alive}}
time: {origin: 70, unit: years}

defaults: {hazard: gompertz}
transitions:
  high -> middle: {values: {intercept: -0.9, slope: 0.035}}
  middle -> low: {values: {intercept: -1.5, slope: 0.05}}
  low -> lowest: {values: {intercept: -2.4, slope: 0.08}}
  middle -> high: {values: {intercept: -1.6, slope: -0.03}}
  low -> middle: {values: {intercept: -1.0, slope: -0.03}}
  lowest -> low: {values: {intercept: -1.3, slope: -0.03}}
  high -> dead: {values: {intercept: -4.4, slope: 0.09}}
  middle -> dead: {values: {intercept: -4.0, slope: 0.09}}
  low -> dead: {values: {intercept: -3.5, slope: 0.09}}
  lowest -> dead: {values: {intercept: -2.6, slope: 0.09}}

constraints:                        # one slope for the improvements, and one for the deaths
  - {equal: slope, transitions: [middle -> high, low -> middle, lowest -> low]}
  - {equal: slope, transitions: [any -> dead]}

simulate:
  subjects: 1000
  entry: {normal: [66, 11], min: 50, max: 90}
  first_state: {high: 0.25, middle: 0.45, low: 0.22, lowest: 0.08}
  visits: {every: 2, until: 8, jitter: 0.3}
  follow_up: 10
