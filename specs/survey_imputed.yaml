# Healthy life expectancy by sex and education, from a weighted survey in which education was imputed five times. The
# sample is simulated, and describes no real person.
#
#   msm fit specs/survey_imputed.yaml data_samples/survey_imputed.csv
#   msm expectancy results/survey_imputed --at 65 --until 110 --from-state marginal --over data_samples/survey_imputed.csv --by sex --contrast "education=high,education=low" --wide
title: Healthy life expectancy by sex and education (simulated)

states:
  healthy: 0
  disabled: [1, 2, 3, 4, 5]         # one or more daily activities are difficult
  dead:                             # has no code: deaths come from `events`

data:
  wide: {age: "r{wave}age", adl: "r{wave}adl"}
  time: age
  state: adl
  events: {dead: age_died}
  exact_entry: [dead]               # deaths are dated; disability is seen only at interviews
  follow_up_end: traced_to          # survivors are known to be alive until then
  weight: weight
  cluster: psu
  strata: stratum
  imputation: .imp
  categorical: {sex: male, education: low}   # the reference levels

time: {origin: 75, unit: years}     # intercepts are log-hazards at this age

defaults: {hazard: gompertz, covariates: [sex, education, smoker]}
transitions:
  - healthy -> disabled
  - healthy -> dead
  - disabled -> healthy
  - disabled -> dead

initial_state: {covariates: [age, sex, education, smoker]}   # who is already disabled at each age

labels:                             # what tables and figures call things
  healthy: Healthy
  disabled: Disabled
  dead: Dead
  sex: {name: Sex, levels: {male: Men, female: Women}}
  education: {name: Education, levels: {low: Low, high: High}}
  smoker: {name: Smoker, levels: {0: "No", 1: "Yes"}}
