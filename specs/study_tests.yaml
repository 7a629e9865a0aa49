# How often does each test of `msm test` reject a true model? x has no effect, and the hazards are constant and Markov.
# The second fit is of a survey: unequal weights, 40 clusters, and subjects who come in identical pairs or threes
# within a cluster. Those are as dependent as can be, and yet the model is true of each.
# With 1,000 replicates the Monte Carlo error of a rate of 5% is 0.7%.
#
#   msm study specs/study_tests.yaml
title: Rejection rates of the tests, when the model is true

states: {healthy: 1, ill: 2, dead: 3}
data: {exact_entry: [dead], follow_up_end: 5}
transitions:
  healthy -> ill: {covariates: [x], values: {intercept: -1.4, x: 0}}
  healthy -> dead: {values: {intercept: -2.3}}
  ill -> dead: {covariates: [x], values: {intercept: -1.2, x: 0}}

simulate:
  subjects: 300
  covariates:
    x: {shares: {0: 0.5, 1: 0.5}}
    site: {levels: 40}
    copies: {levels: 3}
    w: {uniform: [0.5, 2]}
  visits: {every: 1, until: 5}

study:
  replicates: 1000
  tests: true
  fits:
    simple:
    survey: {set: [data.cluster=site, data.weight=w, data.count=copies]}
