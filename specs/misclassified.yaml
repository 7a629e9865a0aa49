# Heart transplant vasculopathy cannot be reversed, so in these data a move to a milder grade is an error of grading.
# The true states are hidden, and each may be recorded as its neighbour.
#
#   msm fit specs/misclassified.yaml data_samples/cav.csv
#   msm decode results/misclassified
title: CAV with misclassified grades

states: {well: 1, mild: 2, severe: 3, dead: 4}
data:
  subject: PTNUM
  time: years
  exact_entry: [dead]
time: {unit: years}

transitions:
  - well -> mild
  - well -> dead
  - mild -> severe
  - mild -> dead
  - severe -> dead

misclassification:
  first_state: certain              # everyone is free of it at transplant
  states:                           # true state: what else it may be recorded as
    well: [mild]
    mild: [well, severe]
    severe: [mild]
