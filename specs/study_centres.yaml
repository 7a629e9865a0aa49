# Simulated: 2,000 people in 40 centres, whose hazards of illness differ with an sd of 0.5.
# `urban` is the same throughout a centre, so only the differences between centres tell of its effect.
#
#   msm study specs/study_centres.yaml
title: A random effect of centre
states: {well: 1, ill: 2, dead: 3}
data: {exact_entry: [dead]}
transitions:
  well -> ill:
    covariates: [smoker, urban, {random: centre}]
    values: {intercept: -2, smoker: 0.5, urban: 0.3, sd(centre): 0.5}
  well -> dead: {values: {intercept: -3}}
  ill -> dead: {values: {intercept: -1.6}}
simulate:
  subjects: 2000
  covariates:
    centre: {levels: 40}
    urban: centre <= 20
    smoker: {shares: {0: 0.7, 1: 0.3}}
  visits: {every: 2, until: 8}
study:
  replicates: 300
