name: auto
data:
  path: data.parquet
  value: units
  id: store
  exogenous:
    known: [promo]
    past: [visitors]
    static: [area]
  holidays: DE
horizon: 7
holdout: 50
metric: mase
objectives: []
pick:
  trial: null
  by: null
  max: {}
  min: {}
validation: {scheme: rolling, origins: 48, step: 1, horizon: null, window: expanding, gap: 0, refit: 
    never, folds: 5, fit_fraction: 0.2, min_length: null}
search:
  name: portfolio
  costs: {theta: 0.04, structural: 0.07, boosted: 0.41, direct: 0.34}
  work: 4.0
  trials: 8
  seed: 0
  batch: 8
  seconds: null
  trial_seconds: 3600.0
  patience: null
  prune: false
  race: false
  start: []
model:
  choice:
    - name: theta
      transforms: [remove_covariates]
      variant: dynamic_optimised
      seasonal: true
      max_values: null
    - name: structural
      max_rows: 1200
      transforms: []
      steps: 20
      calendar: true
    - name: boosted
      learning_rate:
        log: [0.035, 0.14]
      leaves:
        int: [11, 51]
      loss: absolute
      max_rows: 40000
      transforms: []
      rounds: 200
    - name: direct
      gamma:
        log: [2.5, 40]
      loss: absolute
      max_rows: 40000
      transforms: []
      centres: 800
      regressor: null
baselines:
  - name: naive
    transforms: []
  - name: seasonal_naive
    transforms: []
    period: null
  - name: theta
    transforms: []
    variant: dynamic_optimised
    seasonal: true
    max_values: null
tuning: shared
ensemble:
  top: 1
  per_family: true
  method: stacked
  per_series: true
  partner_share: 0.5
  partners: []
intervals: [80.0, 95.0]
quantiles: []
timestamps: false
nonnegative: true
bounds: null
cleaning: {outliers: true, last_value: true, launch: true, closures: true, gaps: true, discontinued: 
    true, structural_zeros: true, limits: true, explosions: true}
seconds: null
tracking: {enabled: false, uri: null, experiment: null, child_runs: 250}
