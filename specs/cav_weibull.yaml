# Illness and death after a heart transplant, with Weibull hazards in continuous time.
# For Gompertz hazards add `--set defaults.hazard=gompertz`.
#
#   msm fit specs/cav_weibull.yaml data_samples/cav.csv

title: CAV, Weibull hazards

states: {well: 1, cav: [2, 3], dead: 4}   # two codes make one state

data:
  subject: PTNUM
  time: years
  state: state
  exact_entry: [dead]
  impossible: keep_previous    # CAV is taken to be for good, so an apparent recovery is recoded
  where: years <= 15

derive:
  ihd: pdiag == "IHD"

transitions: [well -> cav, well -> dead, cav -> dead]

constraints:                   # each covariate has one effect, on all three transitions
  - equal: dage
  - equal: ihd

profiles:
  typical: {dage: 26, ihd: 1}

defaults: {hazard: weibull, covariates: [dage, ihd]}

time: {unit: years}

life_expectancy: {at: [0, 2, 5], until: 15}
