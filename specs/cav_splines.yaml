# The CAV model of Machado's thesis (2018): a penalised spline for each hazard, smoothed automatically.
# The thesis holds hazards constant between visits. For continuous time add `--set time.grid=exact`.
# It chooses the smoothing by UBRE. For its figures add `--set fit.smoothing=ubre`.
#
#   msm fit specs/cav_splines.yaml data_samples/cav.csv

title: CAV, penalised splines

states: {well: 1, cav: [2, 3], dead: 4}   # two codes make one state

data:
  subject: PTNUM
  time: years
  state: state
  exact_entry: [dead]
  impossible: keep_previous    # CAV is taken to be for good, so an apparent recovery is recoded
  where: years <= 15

derive:
  ihd: pdiag == "IHD"

transitions: [well -> cav, well -> dead, cav -> dead]

constraints:                   # each covariate has one effect, on all three transitions
  - equal: dage
  - equal: ihd

profiles:
  typical: {dage: 26, ihd: 1}

defaults:
  hazard: {form: spline, size: 7}   # cubic regression splines with 7 knots
  covariates: [dage, ihd]

time: {unit: years, grid: visits, evaluate: left}

fit:
  covariance: scoring          # as in the thesis; the default is the observed information
  smoothing: reml              # steadier than the default, ubre
