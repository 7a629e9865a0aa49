# Healthy life expectancy, and the gap between two education groups. The values are invented, and the sample is
# simulated from them. For your own data, delete each `values` and the `simulate` block.
#
#   msm fit specs/healthy_life.yaml data_samples/healthy_life.csv
#   msm expectancy results/healthy_life --at 65 --until 115 --contrast "high,low"
title: Healthy life expectancy by education (simulated)

states: {healthy: 1, disabled: 2, dead: 3}          # name: its code in the data

data:
  time: age                         # with age as the time, hazards and expectancies are by age
  exact_entry: [dead]               # deaths are dated; disability is seen only at interviews
  follow_up_end: traced_to          # the age up to which each person's death would be known
  categorical: {education: low}     # the reference level

time: {origin: 75, unit: years}     # intercepts are log-hazards at this age

defaults: {hazard: gompertz, covariates: [education]}   # each hazard is log-linear in age
transitions:
  healthy -> disabled: {values: {intercept: -2.7, slope: 0.08, education(high): -0.45}}
  healthy -> dead: {values: {intercept: -3.8, slope: 0.09, education(high): -0.25}}
  disabled -> healthy: {values: {intercept: -1.7, slope: -0.04, education(high): 0.25}}
  disabled -> dead: {values: {intercept: -2.4, slope: 0.07, education(high): -0.1}}

derive: {age_centred: age - 75}
initial_state:                      # who is disabled at each age: it weights the rows from `marginal`
  states: [healthy, disabled]
  covariates: [age_centred, education]
  values:
    disabled: {intercept: -1.5, age_centred: 0.09, education(high): -0.6}

profiles:
  low: {education: low}
  high: {education: high}
life_expectancy: {at: [65, 75], until: 115}         # by 115 almost no one is alive

simulate:
  subjects: 1000
  covariates:
    education: {shares: {low: 0.6, high: 0.4}}
  entry: {uniform: [60, 85]}
  visits: {every: 2, until: 8, jitter: 0.3}
  follow_up: 10
