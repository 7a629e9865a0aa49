# Informative loss to follow-up, as two more states: the five-state model of Barrett, Siannis and Farewell (2011).
# Deaths are known even after loss, but whether a lost subject became impaired is not. The hazards' values are
# the paper's estimates; the first-state model's are our own. The sample is simulated.
#
#   msm fit specs/lost_to_follow_up.yaml data_samples/lost_like.csv -o results/informative
#   msm predict results/informative --from 0 --to "2,4,6,8,10" --ever "impaired,impaired_lost"
# The data cannot tell k, so show the results for several values:
#   msm sweep specs/lost_to_follow_up.yaml data_samples/lost_like.csv --vary "constants.k=0.5,1,2"
# Is loss informative? Compare with the model in which it changes nothing:
#   msm fit specs/lost_uninformative.yaml data_samples/lost_like.csv -o results/uninformative
#   msm compare results/uninformative results/informative
# The paper also assumes that whoever died within two years of a visit made no other move (the sample does not):
#   msm fit specs/lost_to_follow_up.yaml data_samples/lost_like.csv --set "data.continuous=state == 3 and time_since_previous <= 2"
title: Cognitive impairment with informative loss (simulated, CFAS-like)

states:
  healthy: 1
  impaired: 2
  lost:                             # no code: these two are recorded only together, as 4
  impaired_lost:
  dead: 3
data:
  time: years
  exact_entry: [dead]
  censored: {4: [lost, impaired_lost], 99: alive}
time: {unit: years}

constants: {k: 1}                   # the odds of impairment before death among the lost, relative to the others

defaults: {hazard: weibull, covariates: [age, sex]}     # age is at entry, less 75
transitions:
  healthy -> impaired: {values: {intercept: -4.343, log_shape: 0.151, age: 0.133, sex: 0.455}}
  healthy -> lost: {values: {intercept: -1.988, log_shape: -0.664, age: 0.014, sex: 0.404}}
  healthy -> dead: {values: {intercept: -2.957, log_shape: 0.145, age: 0.082, sex: -0.602}}
  impaired -> impaired_lost: {values: {intercept: 0.536, log_shape: -2.386, age: -0.023, sex: 0.096}}
  impaired -> dead: {values: {intercept: -2.364, log_shape: 0.278, age: 0.053, sex: -0.328}}
  lost -> dead: {values: {intercept: -3.73, log_shape: 0.492, age: 0.087, sex: -0.552}}
  lost -> impaired_lost:
    equals: k * q(lost, dead) * q(healthy, impaired) / q(healthy, dead)
  impaired_lost -> dead:
    equals: q(impaired, dead)

initial_state:
  states: [healthy, impaired]
  covariates: [age, sex]
  values:
    impaired: {intercept: -2.0, age: 0.12, sex: 0.4}

profiles:
  men: {age: 0, sex: 0}
  women: {age: 0, sex: 1}

simulate:
  subjects: 1500
  covariates:
    age: {normal: [0, 7], min: -10}
    sex: {shares: {0: 0.4, 1: 0.6}}
  visits: {at: [2, 4, 8, 10], jitter: 0.25}
  follow_up: 12
