# A relapsing disease, seen at yearly visits. Relapse grows likelier the longer a remission has lasted, and recovery
# is likeliest early in a relapse. Neither is dated. The values are our own, and the sample is simulated.
#
#   msm fit specs/relapsing.yaml data_samples/relapsing_like.csv
#   msm hazards specs/relapsing.yaml --at 0 --time-in-state 2
# Had the subjects been met in mid-stay, and not as a remission began:
#   msm fit specs/relapsing.yaml data_samples/relapsing_like.csv --set "onset={stationary: true}"
title: Relapse and recovery (simulated)

states: {remission: 1, relapse: 2, dead: 3}
data: {exact_entry: [dead]}
time: {unit: years}

defaults: {hazard: weibull, clock: time_in_state}
transitions:
  remission -> relapse: {covariates: [treated], values: {intercept: -1.3, log_shape: 0.4, treated: -0.5}}
  remission -> dead: {values: {intercept: -3.6, log_shape: 0.25}}
  relapse -> remission: {values: {intercept: -0.9, log_shape: -0.35}}
  relapse -> dead: {covariates: [treated], values: {intercept: -1.8, log_shape: -0.2, treated: -0.3}}

onset: {first_row_is_entry: true}   # each subject joined as a remission began

profiles:
  untreated: {treated: 0}
  treated: {treated: 1}

simulate:
  subjects: 600
  covariates:
    treated: {shares: {0: 0.5, 1: 0.5}}
  visits: {every: 1, until: 7, jitter: 0.25}
