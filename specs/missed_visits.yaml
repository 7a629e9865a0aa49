# Stroke-free life expectancy when those who have had a stroke are more likely to miss a visit.
# The hazards and the first-state model are the estimates of van den Hout and Matthews (2010) for the CFAS study.
# The chances of being observed are those of their simulation study. The sample is simulated.
#
# The published life expectancies, from the values alone; then a fit, which estimates them again:
#   msm expectancy specs/missed_visits.yaml --at "65,75,85" --until 120
#   msm fit specs/missed_visits.yaml data_samples/missed_visits_like.csv
# How much do the results rest on the model of missing a visit? Try other links, other terms in age, and none:
#   msm sweep specs/missed_visits.yaml data_samples/missed_visits_like.csv --vary "missing.link=logit,probit,cloglog"
#   msm sweep specs/missed_visits.yaml data_samples/missed_visits_like.csv --set missing.values=null --vary "missing.covariates=age_centred,years_over_80,over_80"
#   msm sweep specs/missed_visits.yaml data_samples/missed_visits_like.csv --vary "missing.model=selection,at_random,ignore"
title: Stroke with missed visits (simulated, CFAS-like)

states: {healthy: 1, stroke: 2, dead: 3}
data:
  time: age
  exact_entry: [dead]
  censored: {99: alive}             # alive when the tracing of deaths ended
time: {origin: 78.5, unit: years}

derive:
  age_centred: age - 78.5
  years_over_80: max(age - 80, 0)   # a hinge, and a band, for the sensitivity analysis
  over_80: age > 80

defaults: {hazard: gompertz, covariates: [male, educated]}
transitions:                        # the published intercepts are per month: these have log 12 added
  healthy -> stroke: {values: {intercept: -3.956, slope: 0.103, male: 0.272, educated: 0.345}}
  healthy -> dead: {values: {intercept: -2.916, slope: 0.062, male: 0.308, educated: -0.395}}
  stroke -> dead: {values: {intercept: -2.049, slope: 0.050, male: 0.388, educated: 0.180}}

missing:
  codes: [-1]
  model: selection                  # the chance of being observed, in each living state
  covariates: [age_centred]
  values:
    healthy: {intercept: 2.0, age_centred: -0.1}
    stroke: {intercept: 0.5, age_centred: -0.2}

initial_state:                      # the prevalence of stroke, which gives the `marginal` expectancies
  states: [healthy, stroke]
  covariates: [age_centred, male, educated]
  values:
    stroke: {intercept: -2.475, age_centred: 0.036, male: 0.369, educated: -0.571}

profiles:                           # the paper takes mean education without printing it; 0.22 fits its table
  women: {male: 0, educated: 0.22}
  men: {male: 1, educated: 0.22}
life_expectancy: {at: [65, 75, 85], until: 120}

simulate:                           # first states come from `initial_state`
  subjects: 1500
  covariates:
    male: {shares: {0: 0.6, 1: 0.4}}
    educated: {shares: {0: 0.78, 1: 0.22}}
  entry: {normal: [74, 8], min: 65}
  visits: {every: 2, until: 10}
  follow_up: 12
