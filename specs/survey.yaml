# From an ageing survey, as such files are issued, to healthy life expectancy. The sample is simulated, and describes
# no real person. It has a line for each person and columns for each of six waves, with dates as a month and a year.
#
#   msm check specs/survey.yaml data_samples/survey_wide.csv --rows
#   msm fit specs/survey.yaml data_samples/survey_wide.csv
#   msm expectancy results/survey --at 65 --until 100 --contrast "women,men"
title: Healthy life expectancy from a wide survey file (simulated)

states:                             # by the number of daily activities that are difficult
  healthy: 0
  disabled: [1, 2, 3, 4, 5]
  dead:                             # has no code: deaths come from data.events

data:
  subject: pid
  wide:                             # new column: the file's columns, as in r1adl, r2adl, ...
    year: r{wave}iwy
    month: r{wave}iwm
    adl: r{wave}adl
    wave_weight: r{wave}wt
  na: [-1, -8, -9]                  # not applicable, does not know, refused
  state: adl
  time: interviewed
  dates: {since: born}              # so time is age, in years
  events: {dead: died}
  exact_entry: [dead]
  death_tolerance: 0.1              # a few deaths are dated in the month before the last interview
  follow_up_end: 2013-12-31         # deaths are traced to here, even for those who left the survey
  weight: entry_weight
  cluster: psu
  strata: stratum

derive:
  born: date(rabyear, rabmonth, 15) # the day is not issued, so take the middle of the month
  interviewed: date(year, month, 15)
  died: date(radyear, radmonth, 15) # blank for those who are alive
  entry_weight: first(wave_weight)  # weights change between waves, and a fit needs one for each person
  female: ragender == 2
  age_centred: interviewed - 75     # as a covariate, a date is the age at that date

time: {origin: 75, unit: years}     # intercepts are log-hazards at this age

defaults: {hazard: gompertz, covariates: [female]}
transitions:
  - healthy -> disabled
  - healthy -> dead
  - disabled -> healthy
  - disabled -> dead

initial_state:                      # who is disabled at each age: it weights the rows from `marginal`
  states: [healthy, disabled]
  covariates: [age_centred, female]

labels: {interviewed: Age}          # for the axes of figures

profiles:
  men: {female: 0}
  women: {female: 1}
life_expectancy: {at: [65, 75], until: 100}   # the data reach that far; an older age would be extrapolation
