# A semi-Markov model: death after a stroke depends on the time since it, although no stroke was dated.
# The values are the estimates of Kapetanakis, Matthews and van den Hout (2012) for the CFAS study, in which that
# time made almost no difference. The sample is simulated.
#
#   msm fit specs/stroke.yaml data_samples/stroke_like.csv
#   msm hazards specs/stroke.yaml --at "70,80,90" --time-in-state 5
# The paper's own treatment of those who had a stroke before entry, and the effect of the age taken as stroke-free:
#   msm fit specs/stroke.yaml data_samples/stroke_like.csv --set onset.method=em
#   msm sweep specs/stroke.yaml data_samples/stroke_like.csv --vary "onset.healthy_at=30,40,50"
title: Death after stroke (simulated, CFAS-like)

states: {healthy: 1, stroke: 2, dead: 3}
data:
  time: age
  exact_entry: [dead]
  censored: {99: alive}
time: {unit: years}

defaults: {hazard: gompertz, covariates: [male, educated, smoker]}
transitions:
  healthy -> stroke: {values: {intercept: -8.184, slope: 0.051, male: 0.340, educated: -0.025, smoker: 0.203}}
  healthy -> dead: {values: {intercept: -11.150, slope: 0.101, male: 0.298, educated: -0.228, smoker: 0.503}}
  stroke -> dead:
    add_covariates: [time_in_state]
    values: {intercept: -7.472, slope: 0.065, male: 0.412, educated: 0.159, smoker: 0.347, time_in_state: -0.001}

onset: {healthy_at: 40}             # no one had a stroke before this age

profiles:
  women: {male: 0, educated: 0, smoker: 0}
  men: {male: 1, educated: 0, smoker: 0}

simulate:                           # the shares, ages and visits are our own choice
  subjects: 2316
  covariates:
    male: {shares: {0: 0.55, 1: 0.45}}
    educated: {shares: {0: 0.78, 1: 0.22}}
    smoker: {shares: {0: 0.75, 1: 0.25}}
  healthy_at: 40                    # all are followed from here, and those alive at entry are kept
  entry: {normal: [76, 7], min: 65}
  visits: [2, 6, 10]
  follow_up: 12
