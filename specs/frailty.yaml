# People who differ in ways that nobody recorded, recruited as survivors. The values are invented, and the sample is
# simulated from them. For your own data, delete each `values` and the `simulate` block.
#
#   msm fit specs/frailty.yaml data_samples/frailty_like.csv
#   msm predict results/frailty --from 70 --to 75 --profile smoker --from-state well
#   msm predict results/frailty --from 70 --to 75 --profile smoker --from-state well --by "frailty=-1,0,1"
title: Illness and death with a frailty (simulated)

states: {well: 1, ill: 2, dead: 3}
data: {time: age, exact_entry: [dead]}
time: {origin: 70, unit: years}

transitions:
  well -> ill: {hazard: gompertz, covariates: [smokes], values: {intercept: -2.0, slope: 0.05, smokes: 0.5}}
  well -> dead: {hazard: gompertz, values: {intercept: -4.2, slope: 0.09}}
  ill -> well: {values: {intercept: -1.0}}
  ill -> dead: {hazard: gompertz, covariates: [smokes], values: {intercept: -2.8, slope: 0.07, smokes: 0.3}}

frailty:
  transitions: [well -> ill, well -> dead, ill -> dead]   # it does not speed recovery
  first_state: {healthy_at: 60}     # the frail are likelier to be ill, or dead, by the time that they could enter
  values: {subject: {log_sd: 0}}

profiles:
  non-smoker: {smokes: 0}
  smoker: {smokes: 1}

simulate:
  subjects: 1200
  covariates:
    smokes: {shares: {0: 0.6, 1: 0.4}}
  healthy_at: 60
  entry: {uniform: [62, 76]}
  visits: {every: 1.5, until: 9, jitter: 0.2}
