# For data/lost.csv, simulated from the model of Barrett, Siannis and Farewell (2011).
states: {healthy: 1, impaired: 2, lost: , impaired_lost: , dead: 3}
data: {time: years, exact_entry: [dead], censored: {4: [lost, impaired_lost], 99: alive}}
defaults: {hazard: weibull, covariates: [age, sex]}
transitions:
  healthy -> dead:
  healthy -> impaired:
  healthy -> lost:
  impaired -> dead:
  impaired -> impaired_lost:
  lost -> dead:
  impaired_lost -> dead: {equals: "q(impaired, dead)"}
  lost -> impaired_lost: {equals: "q(lost, dead) * q(healthy, impaired) / q(healthy, dead)"}
