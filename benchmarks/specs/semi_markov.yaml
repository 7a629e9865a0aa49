# For data/stroke.csv: 1,500 subjects simulated from scenario II of Kapetanakis et al. (2012).
states: {healthy: 1, stroke: 2, dead: 3}
data: {time: age, exact_entry: [dead], censored: {99: alive}}
time: {origin: 75}
defaults: {hazard: gompertz}
transitions:
  healthy -> stroke:
  healthy -> dead:
  stroke -> dead: {covariates: [time_in_state]}
onset: {healthy_at: 40}
