# The model of lost_to_follow_up.yaml if loss changes nothing: the lost become impaired, and die, like the others.
# It is nested in that model at k = 1, so `msm compare` gives a likelihood-ratio test of whether loss is informative.
#
#   msm fit specs/lost_uninformative.yaml data_samples/lost_like.csv
title: Cognitive impairment with uninformative loss (simulated, CFAS-like)

states:
  healthy: 1
  impaired: 2
  lost:
  impaired_lost:
  dead: 3
data:
  time: years
  exact_entry: [dead]
  censored: {4: [lost, impaired_lost], 99: alive}
time: {unit: years}

defaults: {hazard: weibull, covariates: [age, sex]}
transitions:
  healthy -> impaired:
  healthy -> lost:
  healthy -> dead:
  impaired -> impaired_lost:
  impaired -> dead:
  lost -> dead: {equals: "q(healthy, dead)"}
  lost -> impaired_lost: {equals: "q(healthy, impaired)"}
  impaired_lost -> dead: {equals: "q(impaired, dead)"}

initial_state:
  states: [healthy, impaired]
  covariates: [age, sex]

profiles:
  men: {age: 0, sex: 0}
  women: {age: 0, sex: 1}
