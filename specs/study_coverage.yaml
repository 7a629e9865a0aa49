# Do 95% intervals of every kind cover the truth 95% of the time? A small illness-death model, fitted three times
# to each data set. Every fit has normal intervals, and every bootstrap has percentile ones.
# With 300 replicates the Monte Carlo error of a coverage is 1.3%, so 92% and 98% are over two errors away.
#
#   msm study specs/study_coverage.yaml
title: Coverage of each kind of interval

states: {healthy: 1, ill: 2, dead: 3}
data: {exact_entry: [dead], follow_up_end: 6}
transitions:
  healthy -> ill: {values: {intercept: -1.8}}
  healthy -> dead: {values: {intercept: -2.3}}
  ill -> dead: {values: {intercept: -1.3}}
life_expectancy: {at: 0, until: 20}

simulate:
  subjects: 200
  visits: {every: 2, until: 6}

study:
  replicates: 300
  probabilities: {from: 0, to: 5}
  fits:
    bca: {set: [bootstrap.replicates=199, bootstrap.type=bca]}
    studentised: {set: [bootstrap.replicates=199, bootstrap.type=studentised]}
    metropolis: {set: [intervals.method=metropolis, intervals.draws=400]}
