# For gap_study.py: illness with recovery, in which `exposed` and a score act on every hazard and on the first state.
states: {well: 1, ill: 2, dead: 3}
data: {exact_entry: [dead], follow_up_end: 8}
defaults: {covariates: [score, exposed]}
transitions:
  well -> ill: {values: {intercept: -2.0, score: 0.3, exposed: 0.5}}
  well -> dead: {values: {intercept: -3.0, score: 0.2, exposed: 0.3}}
  ill -> well: {values: {intercept: -1.5, score: -0.2, exposed: -0.4}}
  ill -> dead: {values: {intercept: -1.7, score: 0.2, exposed: 0.2}}
initial_state:
  states: [well, ill]
  covariates: [score, exposed]
  values: {ill: {intercept: -1.5, score: 0.4, exposed: 0.6}}

simulate:
  subjects: 1000
  covariates:
    score: {normal: [0, 1]}
    exposed: {shares: {0: 0.5, 1: 0.5}}
  visits: {every: 1, until: 8}
