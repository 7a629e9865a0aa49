# The designs of benchmarks/kinds_of_model.py. Each of `kinds` is `common`, with these blocks in place of its own.
common:
  states: {well: 1, ill: 2, dead: 3}
  data: {exact_entry: [dead], censored: {99: alive}}
  transitions:
    well -> ill: {covariates: [x], values: {intercept: -1.6, x: 0.5}}
    well -> dead: {values: {intercept: -2.8}}
    ill -> well: {values: {intercept: -1.2}}
    ill -> dead: {values: {intercept: -1.6}}
  profiles: {exposed: {x: 1}}
  intervals: {draws: 400}
  simulate:
    subjects: 500
    covariates:
      x: {shares: {0: 0.5, 1: 0.5}}
    visits: {every: 1, until: 6, jitter: 0.2}
    follow_up: 7
  study:
    replicates: 200
    probabilities: {from: 0, to: 5}

kinds:
  Constant hazards, with recovery: {}

  Weibull, Gompertz and piecewise hazards:
    transitions:
      well -> ill: {hazard: weibull, covariates: [x], values: {intercept: -1.9, log_shape: 0.25, x: 0.5}}
      well -> dead: {hazard: gompertz, values: {intercept: -2.8, slope: 0.15}}
      ill -> dead: {hazard: {form: piecewise, breaks: [3]}, values: {intercept: -1.6, from_3: 0.4}}

  Log-logistic, lognormal and gamma, with effects on time:
    transitions:
      well -> ill: {hazard: loglogistic, effects: time, covariates: [x], values: {log_scale: 1.4, log_shape: 0.4, x: -0.4}}
      well -> dead: {hazard: lognormal, values: {meanlog: 2.3, log_sdlog: 0}}
      ill -> dead: {hazard: gamma, values: {log_scale: 1.1, log_shape: 0.4}}

  Generalised gamma:
    transitions:
      well -> ill: {hazard: gengamma, effects: time, covariates: [x], values: {mu: 1.4, log_sigma: -0.3, Q: 0.5, x: -0.4}}
      well -> dead: {values: {intercept: -2.8}}
      ill -> dead: {values: {intercept: -1.6}}

  Splines by REML, for lognormal and Gompertz hazards:
    transitions:
      well -> ill: {hazard: lognormal, covariates: [x], values: {meanlog: 1.5, log_sdlog: 0, x: 0.5}}
      well -> dead: {values: {intercept: -2.8}}
      ill -> dead: {hazard: gompertz, values: {intercept: -2.0, slope: 0.1}}
    study:
      replicates: 200
      probabilities: {from: 0, to: 5}
      fits:
        splines:
          set: ["transitions.well -> ill.hazard=spline", "transitions.ill -> dead.hazard=spline", fit.smoothing=reml]

  An excess over a life table:
    derive: {age: 75 + time}
    life_table: {file: data_samples/life_table_like.csv, age: age, by: [sex], rate: mx}
    transitions:
      well -> ill: {covariates: [x], values: {intercept: -1.6, x: 0.5}}
      well -> dead: {life_table: only}
      ill -> dead: {life_table: add, values: {intercept: -1.8}}
    profiles: {exposed: {x: 1, sex: f}}
    simulate:
      subjects: 500
      covariates:
        x: {shares: {0: 0.5, 1: 0.5}}
        sex: {shares: {f: 0.5, m: 0.5}}
      visits: {every: 1, until: 6, jitter: 0.2}
      follow_up: 7

  # Subjects come in identical pairs or threes within a cluster: as dependent as can be, and yet the model is true of each.
  Survey weights, in 40 clusters:
    simulate:
      subjects: 500
      covariates:
        x: {shares: {0: 0.5, 1: 0.5}}
        site: {levels: 40}
        copies: {levels: 3}
        w: {uniform: [0.5, 2]}
      visits: {every: 1, until: 6, jitter: 0.2}
      follow_up: 7
    study:
      replicates: 200
      probabilities: {from: 0, to: 5}
      fits:
        survey: {set: [data.cluster=site, data.weight=w, data.count=copies]}

  Misclassified states:
    transitions:
      well -> ill: {covariates: [x], values: {intercept: -1.6, x: 0.5}}
      well -> dead: {values: {intercept: -2.8}}
      ill -> dead: {values: {intercept: -1.6}}
    misclassification:
      first_state: certain
      states: {well: [ill], ill: [well]}
      values: {well as ill: {intercept: -2.5}, ill as well: {intercept: -2.0}}

  Hidden states behind a normal outcome:
    states: {well: , ill: , dead: 3}
    outcomes:
      y: {family: normal, values: {y in well: {intercept: 0, log_sd: 0}, y in ill: {intercept: 2.5, log_sd: 0.2}}}
    initial_state: {states: [well]}

  Visits that the state prompts:
    prompted_visits:
      rows: prompted == 1
      values: {well: {intercept: -1.0}, ill: {intercept: 0.7}}

  Stayers:
    classes:
      stayers: [well -> ill]
      values: {class 2: {intercept: -0.8}}
    transitions:
      well -> ill: {covariates: [x], values: {intercept: -0.9, x: 0.5}}
      well -> dead: {values: {intercept: -2.8}}
      ill -> well: {values: {intercept: -1.2}}
      ill -> dead: {values: {intercept: -1.6}}

  Two latent classes:
    classes:
      number: 2
      transitions: [well -> ill]
      values: {class 2: {intercept: 0}}
    transitions:
      well -> ill: {covariates: [x], values: {intercept: -2.6, x: 0.5, class(2): 2.2}}
      well -> dead: {values: {intercept: -2.8}}
      ill -> well: {values: {intercept: -0.7}}
      ill -> dead: {values: {intercept: -2.0}}
