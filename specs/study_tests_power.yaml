# How often does each test of `msm test` reject a false model? The design is that of study_tests.yaml, and so are the
# fits. But x raises the hazard of illness, less and less with time; the hazard of death rises with time in the
# healthy; and in the ill it rises with the time since they fell ill.
#
#   msm study specs/study_tests_power.yaml
title: Rejection rates of the tests, when the model is false

states: {healthy: 1, ill: 2, dead: 3}
data: {exact_entry: [dead], follow_up_end: 5}
derive: {x_by_time: x * time}
transitions:
  healthy -> ill: {covariates: [x, x_by_time], values: {intercept: -1.4, x: 0.8, x_by_time: -0.3}}
  healthy -> dead: {hazard: gompertz, values: {intercept: -2.8, slope: 0.3}}
  ill -> dead: {covariates: [x, time_in_state], values: {intercept: -1.7, x: 0, time_in_state: 0.4}}

simulate:
  subjects: 300
  covariates:
    x: {shares: {0: 0.5, 1: 0.5}}
    site: {levels: 40}
    copies: {levels: 3}
    w: {uniform: [0.5, 2]}
  visits: {every: 1, until: 5}

study:
  replicates: 150
  tests: true
  fits:
    simple: {spec: study_tests.yaml}
    survey: {spec: study_tests.yaml, set: [data.cluster=site, data.weight=w, data.count=copies]}
