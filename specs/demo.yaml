# Cardiac allograft vasculopathy (CAV) and death after a heart transplant. Each hazard is a penalised spline in
# continuous time, and the data choose how smooth it is. CAV is seen at yearly angiograms; deaths are known to the day.
#
#   msm fit specs/demo.yaml data_samples/cav.csv

title: CAV and death after a heart transplant

states: {well: 1, cav: [2, 3], dead: 4}   # name: its codes in the data

data:
  subject: PTNUM
  time: years
  state: state
  exact_entry: [dead]          # the time of death is exact; the state just before it is not known
  impossible: keep_previous    # CAV is taken to be for good, so an apparent recovery is recoded
  where: years <= 15

time: {unit: years}

derive:
  ihd: pdiag == "IHD"          # transplanted for ischaemic heart disease

transitions: [well -> cav, well -> dead, cav -> dead]
defaults: {hazard: spline, covariates: [dage, ihd]}
constraints:                   # each covariate has one effect, on all three transitions
  - equal: dage
  - equal: ihd

fit: {smoothing: reml}
bootstrap: {replicates: 200}

profiles:                      # whom predictions are for
  young_donor: {dage: 20, ihd: 1}
  old_donor: {dage: 50, ihd: 1}

life_expectancy: {at: [0], until: 15}   # years in each state, in the first 15 after transplant
quiet: [restricted_expectancy]          # they are meant, and titled, as restricted to those 15

labels:                        # for tables and figures
  well: Well
  cav: CAV
  dead: Dead
  dage: Donor's age
  ihd: {name: Diagnosis, levels: {0: Other, 1: IHD}}
  young_donor: Donor aged 20
  old_donor: Donor aged 50
