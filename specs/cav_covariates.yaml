# The four-state CAV model with both covariates on all seven transitions: 21 parameters.
# This is the fit that the benchmarks time beside R msm.
#
#   msm fit specs/cav_covariates.yaml data_samples/cav.csv

title: CAV, with covariates on every transition

states: {well: 1, mild: 2, severe: 3, dead: 4}
data: {subject: PTNUM, time: years, state: state, exact_entry: [dead]}
time: {unit: years}

derive:
  ihd: pdiag == "IHD"

defaults: {covariates: [dage, ihd]}   # for every transition that does not give its own

transitions:
  - well -> mild
  - well -> dead
  - mild -> well
  - mild -> severe
  - mild -> dead
  - severe -> mild
  - severe -> dead
