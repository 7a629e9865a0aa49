# A frailty among survivors. All are well at time 0, and enter 2 to 10 years later if they are still alive.
#
#   msm study specs/study_frailty_late.yaml
title: A frailty of sd 1, among survivors recruited late

states: {well: 1, ill: 2, dead: 3}
data: {exact_entry: [dead]}

transitions:
  well -> ill: {covariates: [x], values: {intercept: -1.8, x: 0.5}}
  well -> dead: {values: {intercept: -3.6}}
  ill -> well: {values: {intercept: -1.0}}
  ill -> dead: {covariates: [x], values: {intercept: -2.6, x: 0.3}}
frailty:
  transitions: [well -> ill, well -> dead, ill -> dead]
  first_state: {healthy_at: 0}
  values: {subject: {log_sd: 0}}

simulate:
  subjects: 400
  covariates:
    x: {shares: {0: 0.5, 1: 0.5}}
  healthy_at: 0
  entry: {uniform: [2, 10]}
  visits: {every: 1, until: 6}

study:
  replicates: 200
