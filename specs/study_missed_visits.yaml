# The simulation study of van den Hout and Matthews (2010): the old and the ill miss more visits. Their selection
# model was nearly unbiased. Taking the visits as missed at random, or ignoring them, biased the intercept of
# healthy -> ill by -0.485 and -0.422, and its age effect by -0.065 and -0.067.
#
#   msm study specs/study_missed_visits.yaml
title: Three ways with missed visits

states: {healthy: 1, ill: 2, dead: 3}
data: {time: months, exact_entry: [dead], follow_up_end: 168}
time: {unit: months, grid: visits, evaluate: midpoint}      # for the fits; paths are drawn in continuous time
derive:
  age: age0 + months / 12 - 78.5

defaults: {covariates: [age]}
transitions:
  healthy -> ill: {values: {intercept: -6.4, age: 0.10}}
  healthy -> dead: {values: {intercept: -5.4, age: 0.06}}
  ill -> dead: {values: {intercept: -4.5, age: 0.05}}

missing:
  codes: [-1]
  model: selection
  covariates: [age]
  values:
    healthy: {intercept: 2.0, age: -0.1}
    ill: {intercept: 0.5, age: -0.2}

simulate:
  subjects: 200
  covariates:
    age0: {uniform: [60, 89]}
  first_state: {healthy: 0.9, ill: 0.1}
  visits: {every: 24, until: 168}

study:
  replicates: 400
  fits:
    selection:
    at_random: {set: missing.model=at_random}
    ignore: {set: missing.model=ignore}
