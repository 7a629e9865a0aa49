# Scenario I of the simulation study of Kapetanakis, Matthews and van den Hout (2012). Entry comes soon after the age at
# which all are healthy, so few are ill by then. With `em` the paper found a mean effect of time_in_state of -0.102
# for a true -0.11.
#
#   msm study specs/study_onset_1.yaml
title: Four ways with unknown onsets, scenario I

states: {healthy: 1, ill: 2, dead: 3}
data: {time: age, exact_entry: [dead], follow_up_end: traced_to}
derive:                             # what `impute` predicts the age at onset from
  first_age: first(age)
  first_ill: first(state) == 2
  died: last(state) == 3

defaults: {hazard: gompertz}
transitions:
  healthy -> ill: {values: {intercept: -8.78, slope: 0.065}}
  healthy -> dead: {values: {intercept: -10.31, slope: 0.093}}
  ill -> dead:
    covariates: [time_in_state]
    values: {intercept: -5.92, slope: 0.052, time_in_state: -0.11}
onset: {healthy_at: 60}

simulate:
  subjects: 1500
  healthy_at: 60
  entry: {normal: [65, 2], min: 64}
  visits: {every: 2, until: 12}

study:
  replicates: 200
  fits:
    integrate:
    em: {set: onset.method=em}
    impute:
      set: [onset.method=impute, onset.imputations=10, "onset.covariates=[first_age, first_ill, died]"]
    midpoint: {set: onset.method=midpoint}
