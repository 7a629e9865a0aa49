# A relapsing disease that is known only through a marker of inflammation, measured every three months or so. Everyone
# joins in remission. The drug prevents relapses at first, and its effect wears off. The values are our own, and the
# sample is simulated from them. For your own data, delete each `values` and the `simulate` block.
#
#   msm fit specs/marker.yaml data_samples/marker_like.csv
#   msm test results/marker
title: Relapses behind a noisy marker (simulated)

states: {remission: , relapse: }    # neither has a code, so the file needs no column of states
data: {time: years}
time: {unit: years}

transitions:
  remission -> relapse:
    covariates: [treated, treated:years]
    values: {intercept: -0.3, treated: -2.4, treated:years: 0.8}
  relapse -> remission: {values: {intercept: 0.1}}

outcomes:
  marker:
    family: lognormal
    values:
      marker in remission: {intercept: 4.1, log_sd: -0.5}
      marker in relapse: {intercept: 5.9, log_sd: -0.4}

initial_state: {states: [remission]}

profiles:
  placebo: {treated: 0}
  drug: {treated: 1}

simulate:
  subjects: 400
  covariates:
    treated: {shares: {0: 0.5, 1: 0.5}}
  visits: {every: 0.25, until: 3, jitter: 0.04}
