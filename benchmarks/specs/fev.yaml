# Two hidden states behind lung function. benchmarks/hidden.R exports the data from R msm.
states: {good: , poor: , dead: dead}
data: {time: days, exact_entry: [dead]}
transitions: [good -> poor, good -> dead, poor -> dead]
outcomes:
  fev: {family: normal, covariates: [acute]}
initial_state: {states: [good]}
constraints:
  - {equal: acute, part: outcome}
