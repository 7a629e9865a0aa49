# Lung function after a transplant. No one records whether a patient is in a good or a poor state: each clinic visit
# gives FEV1, as a percentage of their baseline, and the number of symptoms that they report. Former smokers decline
# sooner, and have a lower FEV1 in either state. The data are simulated, from values of our own choice.
#
#   msm fit specs/hidden_states.yaml data_samples/lung_like.csv
#   msm simulate specs/hidden_states.yaml
title: Lung function behind hidden states (simulated)

states: {good: , poor: , dead: dead}  # the living states have no code, so the state column holds only deaths
data: {time: years, exact_entry: [dead]}
time: {unit: years}

transitions:                          # `values` are here for `msm simulate`. A fit needs none
  good -> poor: {covariates: [smoker], values: {intercept: -1.6, smoker: 0.5}}
  good -> dead: {values: {intercept: -3.5}}
  poor -> dead: {values: {intercept: -1.3}}

outcomes:
  fev:
    family: normal
    covariates: [smoker]
    values:
      fev in good: {intercept: 98, smoker: -6, log_sd: 2.6}
      fev in poor: {intercept: 60, smoker: -6, log_sd: 2.8}
  symptoms:
    family: poisson
    values:
      symptoms in good: {intercept: -0.5}
      symptoms in poor: {intercept: 0.8}

initial_state: {states: [good]}       # everyone starts there
constraints:
  - {equal: smoker, part: outcome}    # one effect on FEV1 in both states

simulate:
  subjects: 250
  covariates:
    smoker: {shares: {0: 0.6, 1: 0.4}}
  visits: {every: 0.5, until: 6, jitter: 0.1}
  follow_up: 6.5
