# With 60 subjects, few die without first falling ill. Do intervals for that hazard cover it 95% of the time?
#
#   msm study specs/study_rare_hazard.yaml
title: Intervals for a rare hazard
states: {well: 1, ill: 2, dead: 3}
data: {exact_entry: [dead], follow_up_end: 5}
transitions:
  well -> ill: {values: {intercept: -1.9}}
  well -> dead: {values: {intercept: -4.6}}
  ill -> dead: {values: {intercept: -1.4}}
intervals: {coefficients: profile}
simulate:
  subjects: 60
  visits: {every: 1, until: 5}
study: {replicates: 500}
