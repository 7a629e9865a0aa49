# Cognition in the very old: three living states, with recovery from mild impairment.
# The values are the Gompertz estimates for the OCTO study in Machado (2018). Those data are not public, so the
# `simulate` block makes a sample in their image: 694 people, seen every two years.
#
#   msm fit specs/octo.yaml data_samples/octo_like.csv
#   msm simulate specs/octo.yaml
title: OCTO-like cohort (simulated), Gompertz hazards

states: {normal: 1, mild: 2, severe: 3, dead: 4}
data: {time: age, exact_entry: [dead], censored: {99: alive}}
time: {origin: 80, unit: years}     # intercepts are log-hazards at age 80

defaults: {hazard: gompertz, covariates: [woman]}
transitions:
  normal -> mild: {values: {intercept: -2.157, slope: 0.115, woman: -0.325}}
  normal -> dead: {values: {intercept: -3.185, slope: 0.128, woman: -0.334}}
  mild -> normal: {covariates: [], values: {intercept: -1.383, slope: -0.020}}
  mild -> severe: {values: {intercept: -0.967, slope: 0.056, woman: -0.325}}
  mild -> dead: {values: {intercept: -3.775, slope: 0.177, woman: -0.334}}
  severe -> dead: {values: {intercept: -1.463, slope: 0.060, woman: -0.334}}

constraints:                        # one effect of sex on decline, and one on death
  - {equal: woman, transitions: [normal -> mild, mild -> severe]}
  - {equal: woman, transitions: [any -> dead]}

profiles:
  men: {woman: 0}
  women: {woman: 1}

simulate:                           # the shares and ages are our own choice
  subjects: 694
  covariates:
    woman: {shares: {0: 0.33, 1: 0.67}}
  entry: {normal: [82, 4], min: 80}
  first_state: {normal: 0.7, mild: 0.15, severe: 0.15}
  visits: {every: 2, until: 8, jitter: 0.2}
  follow_up: 10
