name: sales
data: {path: sales.csv}
horizon: 2
holdout: 8
metric: mase
validation: {scheme: rolling, origins: 8, step: 1, horizon: null, window: expanding, gap: 0, refit: 
    never, folds: 5, fit_fraction: 0.2}
search:
  name: tpe
  startup_trials: 10
  trials: 4
  seed: 0
  batch: 8
  seconds: null
  trial_seconds: 121.0
  patience: null
  prune: false
  start: []
model:
  name: pooled
  lags:
    int: [2, 8]
  gamma:
    log: [0.05, 3]
  kernel:
    name: rbf
    sigma:
      log: [0.7, 2.5]
    weight: 1.0
  loss: absolute
  log:
    choice: [true, false]
  scale_memory:
    float: [0.4, 0.85]
  season_memory:
    float: [0.55, 0.9]
  transforms: []
  max_rows: 20000
  centres: 300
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
tuning: shared
ensemble:
  top: 4
  method: weighted
  partner_share: 0.8
  partners:
    - name: ets
      transforms: []
      trend: auto
      seasonal: auto
    - name: theta
      transforms: []
      variant: dynamic_optimised
      seasonal: true
intervals: [80.0, 95.0]
nonnegative: true
tracking: {enabled: false, uri: null, experiment: null, child_runs: 250}
