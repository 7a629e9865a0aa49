# From a cancer trial to cost-effectiveness. The trial, the life table, the utilities and the prices are all made up.
# Progression is found by scans every three months, which then stop; deaths are dated. Follow-up is three to four
# years, and the model must reach forty: so mortality never falls below the life table's, and the drug's effect wanes.
#
#   msm fit specs/trial.yaml data_samples/trial_like.csv -o results/trial
#   msm rewards results/trial --at 0 --until 40 --from-state stable
#   msm rewards results/trial --at 0 --until 40 --from-state stable --contrast "waning,control" --cost cost --effect qaly --threshold "20000,30000" --plot acceptability.png
title: A drug that delays progression (simulated trial)

states: {stable: 1, progressed: 2, dead: 3}
data:
  time: years                       # since randomisation
  exact_entry: [dead]
  censored: {99: alive}
  visits_stop_in: [progressed]
time: {unit: years}

derive: {age: age0 + years}
life_table: {file: ../data_samples/life_table_like.csv, age: age, by: [sex], rate: mx}

transitions:                        # `values` are the truth behind the sample; a fit does not need them
  stable -> progressed:
    hazard: loglogistic
    effects: time
    covariates: [treated]
    values: {log_scale: 0.5, log_shape: 0.4, treated: 0.55}
  stable -> dead: {life_table: only}
  progressed -> dead: {life_table: add, values: {intercept: -0.9}}

profiles:
  control: {treated: 0, age0: 62, sex: f}
  drug: {treated: 1, age0: 62, sex: f}
scenarios:
  waning: {profile: drug, wane: {from: 2, to: 4, towards: control}}

inputs:
  u_stable: {beta: {mean: 0.8, sd: 0.03}}
  u_progressed: {beta: {mean: 0.55, sd: 0.05}}
  care: {gamma: {mean: 6000, sd: 900}}          # a year, after progression
  price: 10000                                  # a year, for at most two

rewards:
  qaly:
    discount: 3.5%
    per_time: {stable: u_stable - 0.004 * years, progressed: u_progressed}
  cost:
    discount: 3.5%
    per_time: {stable: 800 + (price * treated if years < 2 else 0), progressed: care}
    per_move: {any -> dead: 4000}
    at_start: 500 * treated

simulate:
  subjects: 500
  covariates:
    treated: {shares: {0: 0.5, 1: 0.5}}
    age0: {normal: [62, 8], min: 40, max: 85}
    sex: {shares: {f: 0.5, m: 0.5}}
  visits: {every: 0.25, until: 3, jitter: 0.03}
  follow_up: {uniform: [3.1, 4]}
