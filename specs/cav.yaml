# Cardiac allograft vasculopathy (CAV) after a heart transplant: four states, with recovery.
# Grades are seen at yearly angiograms; deaths are known to the day.
#
#   msm fit specs/cav.yaml data_samples/cav.csv

title: CAV after heart transplantation

states: {well: 1, mild: 2, severe: 3, dead: 4}   # name: its code in the data

data:
  subject: PTNUM
  time: years
  state: state
  exact_entry: [dead]          # the time of death is exact; the state just before it is not known

time: {unit: years}

derive:
  ihd: pdiag == "IHD"          # transplanted for ischaemic heart disease

transitions:                   # hazards are constant unless a `hazard` says otherwise
  well -> mild: {covariates: [dage, ihd]}   # dage is the donor's age
  well -> dead: {covariates: [dage, ihd]}
  mild -> well:
  mild -> severe:
  mild -> dead:
  severe -> mild:
  severe -> dead:

profiles:                      # whom predictions are for
  young_donor: {dage: 20, ihd: 1}
  old_donor: {dage: 50, ihd: 1}

life_expectancy: {at: [0], until: 15}   # years in each state, in the first 15 after transplant

bootstrap: {replicates: 500}
