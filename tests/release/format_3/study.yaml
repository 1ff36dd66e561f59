name: format_3
data:
  path: data.parquet
  time: day
  value: units
  id: shop
  absent: gap
  exogenous:
    known: [promo]
    past: [visits]
    static: [area]
  holidays: DE
horizon: 7
holdout: 14
metric: mase
objectives: []
pick:
  trial: null
  by: null
  max: {}
  min: {}
validation: {scheme: rolling, origins: 4, step: 1, horizon: null, window: expanding, gap: 0, refit: 
    never, folds: 5, fit_fraction: 0.2, min_length: null}
search:
  name: random
  trials: 2
  seed: 0
  batch: 8
  seconds: null
  trial_seconds: 122.0
  patience: null
  prune: false
  race: false
  start: []
model:
  name: direct
  centres: 12
  max_rows: 1500
  gamma:
    log: [1, 60]
  transforms: []
  loss: absolute
  regressor: null
baselines:
  - name: naive
    transforms: []
  - name: seasonal_naive
    transforms: []
    period: null
tuning: shared
ensemble:
  top: 1
  per_family: false
  method: mean
  per_series: false
  partner_share: 0.5
  partners:
    - name: structural
      steps: 3
      transforms: []
      max_rows: 1200
      calendar: true
    - name: boosted
      rounds: 5
      max_rows: 1500
      transforms: []
      loss: absolute
      learning_rate: 0.07
      leaves: 31
    - name: pooled
      centres: 8
      transforms: []
      lags: 12
      gamma: 0.3
      kernel: {name: rbf, weight: 1.0, sigma: 2.0}
      loss: absolute
      log: true
      season_memory: 0.75
      scale_memory: 0.6
      max_rows: 20000
      summary_weight: 0.5
      roughness: false
      equal_series: false
    - name: lssvm
      tuning: evidence
      lags: 3
      transforms: [standardize]
      delay: 1
      seasonal_lags: 0
      input_lags: 1
      target: level
      multistep: recursive
      gamma: 10.0
      kernel: {name: rbf, weight: 1.0, sigma: 2.0}
      max_rows: 5000
      centres: 500
    - name: ets
      seasonal: none
      transforms: [remove_covariates]
      trend: auto
    - name: arima
      order: [1, 0, 0]
      transforms: []
      seasonal_order: [0, 0, 0]
      drift: auto
intervals: [80.0, 95.0]
quantiles: [0.5, 0.9]
timestamps: false
nonnegative: true
bounds: [0.0, 500.0]
cleaning: {outliers: true, last_value: true, launch: true, closures: true, gaps: true, discontinued: 
    true, structural_zeros: true, limits: true, explosions: true}
seconds: null
tracking: {enabled: false, uri: null, experiment: null, child_runs: 250, upload_data: false}
