# A relapsing illness. Everyone is seen every two years, and also when they ask to be, which is 5.5 times as often when
# they are ill. Taking those visits as planned biases the hazards: the study sets the two fits side by side.
# The values are our own, and the sample is simulated from them.
#
#   msm fit specs/prompted_visits.yaml data_samples/prompted_like.csv
#   msm study specs/prompted_visits.yaml
title: Visits that illness prompts

states: {well: 1, ill: 2, dead: 3}
data:
  exact_entry: [dead]
  censored: {99: alive}             # the end of follow-up, which this model needs
time: {unit: years}

transitions:
  well -> ill: {covariates: [smoker], values: {intercept: -1.2, smoker: 0.4}}
  well -> dead: {values: {intercept: -3.2}}
  ill -> well: {values: {intercept: -0.7}}
  ill -> dead: {values: {intercept: -2.0}}

prompted_visits:
  rows: prompted == 1
  values:                           # the log of visits a year
    well: {intercept: -1.0}
    ill: {intercept: 0.7}

simulate:
  subjects: 600
  covariates: {smoker: {shares: {0: 0.7, 1: 0.3}}}
  visits: {every: 2, until: 6}
  follow_up: 7

study:
  replicates: 200
  fits:
    prompted: {}
    as_if_planned: {set: [prompted_visits=null]}
