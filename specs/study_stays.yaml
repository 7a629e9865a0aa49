# Can yearly visits tell the shapes of stays, when people recover and no move between living states is dated?
# The Weibull shapes are 1.5 and 0.6.
#
#   msm study specs/study_stays.yaml
title: Shapes of stays, with recovery

states: {well: 1, ill: 2, dead: 3}
data: {exact_entry: [dead], follow_up_end: traced_to}

transitions:
  well -> ill: {hazard: weibull, clock: time_in_state, values: {intercept: -1.2, log_shape: 0.405465}}
  ill -> well: {hazard: weibull, clock: time_in_state, values: {intercept: -0.5, log_shape: -0.510826}}
  well -> dead: {values: {intercept: -3.0}}
  ill -> dead: {values: {intercept: -2.0}}
onset: {first_row_is_entry: true}

simulate:
  subjects: 400
  visits: {every: 1, until: 6, jitter: 0.25}

study:
  replicates: 200
