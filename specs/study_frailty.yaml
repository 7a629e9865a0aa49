# Do the intervals of a frailty model cover the truth? Everyone starts well, at time 0.
#
#   msm study specs/study_frailty.yaml
title: A frailty of sd 1

states: {well: 1, ill: 2, dead: 3}
data: {exact_entry: [dead]}

transitions:
  well -> ill: {covariates: [x], values: {intercept: -1.8, x: 0.5}}
  well -> dead: {values: {intercept: -3.6}}
  ill -> well: {values: {intercept: -1.0}}
  ill -> dead: {covariates: [x], values: {intercept: -2.6, x: 0.3}}
frailty:
  transitions: [well -> ill, well -> dead, ill -> dead]
  values: {subject: {log_sd: 0}}

simulate:
  subjects: 400
  covariates:
    x: {shares: {0: 0.5, 1: 0.5}}
  visits: {every: 1, until: 6}

study:
  replicates: 200
