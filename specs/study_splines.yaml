# The simulation study of Machado (2018): do penalised splines recover the transition probabilities when the true
# hazards are lognormal, constant and Gompertz? Over 100 replicates, the thesis found means within 0.022 of the
# truth, and standard deviations from 0.015 to 0.057.
#
#   msm study specs/study_splines.yaml
title: Splines against known hazards

states: {healthy: 1, ill: 2, dead: 3}
data: {exact_entry: [dead], follow_up_end: 15}
transitions:
  healthy -> ill: {hazard: lognormal, values: {meanlog: 1.25, log_sdlog: 0}}
  healthy -> dead: {values: {intercept: -2.5}}
  ill -> dead: {hazard: gompertz, values: {intercept: -2.5, slope: 0.1}}

simulate:
  subjects: 200
  visits: {every: 1, until: 15}

study:
  replicates: 100
  probabilities:
    - {from: 0, to: [5, 10]}
    - {from: 5, to: 10}
  fits:
    splines:                        # hazards held at their values at each visit, as in the thesis
      set:
        - transitions.healthy -> ill.hazard=spline
        - transitions.healthy -> dead.hazard=spline
        - transitions.ill -> dead.hazard=spline
        - time.grid=visits
        - time.evaluate=left
        - fit.smoothing=ubre        # to match the thesis; for your own data, prefer `smoothing: reml`
