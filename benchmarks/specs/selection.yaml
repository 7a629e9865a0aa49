# For data/missed_visits.csv: 2,000 subjects simulated from the model of van den Hout and Matthews (2010).
states: {healthy: 1, stroke: 2, dead: 3}
data: {time: months, exact_entry: [dead], censored: {99: alive}}
derive:
  age: age0 + months / 12 - 78.5
defaults: {covariates: [age, sex]}
transitions: [healthy -> stroke, healthy -> dead, stroke -> dead]
time: {grid: visits, evaluate: midpoint}
missing: {codes: [-1], model: selection, covariates: [age, previous_missing]}
