name: released
data: {path: data.parquet}
horizon: 3
holdout: 6
metric: mase
validation: {scheme: rolling, origins: 3, step: 1, horizon: null, window: expanding, gap: 0, refit: 
    model, folds: 5, fit_fraction: 0.2}
search:
  name: ga
  population: 16
  generations: null
  crossover_rate: 0.9
  mutation_rate: null
  crossover: two_point
  selection: tournament
  tournament_size: 4
  elitism: 1
  code: gray
  bits: 8
  trials: 6
  seed: 0
  batch: 8
  seconds: null
  trial_seconds: 121.0
  patience: null
  prune: false
  start: []
model:
  name: lssvm
  lags:
    int: [1, 8]
  gamma:
    log: [0.01, 1000000.0]
  transforms: [standardize]
  delay: 1
  seasonal_lags: 0
  input_lags: 1
  target: level
  multistep: recursive
  kernel: {name: rbf, weight: 1.0, sigma: 2.0}
  max_rows: 5000
  centres: 500
baselines:
  - name: naive
    transforms: []
  - name: seasonal_naive
    transforms: []
    period: null
tuning: shared
ensemble:
  top: 2
  method: mean
  partner_share: 0.5
  partners:
    - name: ar
      transforms: []
      order: auto
      max_order: 12
    - name: arima
      transforms: []
      order: [auto, 1, 0]
      seasonal_order: [0, 0, 0]
      drift: auto
    - name: drift
      transforms: []
    - name: ensemble
      transforms: []
      members:
        - name: arima
          transforms: []
          order: [auto, 1, 0]
          seasonal_order: [0, 0, 0]
          drift: auto
        - name: lssvm
          transforms: [standardize]
          lags: 4
          delay: 1
          seasonal_lags: 0
          input_lags: 1
          target: level
          multistep: recursive
          gamma: 10.0
          kernel: {name: rbf, weight: 1.0, sigma: 2.0}
          max_rows: 5000
          centres: 500
      combine: mean
      train_on: out_of_sample
      origins: 30
      lags_from_arima: false
    - name: ets
      transforms: []
      trend: auto
      seasonal: auto
    - name: local_svr
      transforms: [standardize]
      lags: 4
      delay: 1
      seasonal_lags: 0
      input_lags: 1
      target: level
      multistep: recursive
      C: 1.0
      epsilon: 0.01
      kernel: {name: rbf, weight: 1.0, sigma: 2.0}
      neighbours: 20
      weighting: grey
      nearest: euclidean
      zeta: 0.5
      tuning: study
    - name: lssvm
      transforms: [standardize]
      lags: 4
      delay: 1
      seasonal_lags: 0
      input_lags: 1
      target: level
      multistep: recursive
      gamma: 10.0
      kernel: {name: rbf, weight: 1.0, sigma: 2.0}
      max_rows: 5000
      centres: 500
    - name: residual
      transforms: []
      base:
        name: arima
        transforms: []
        order: [auto, 1, 0]
        seasonal_order: [0, 0, 0]
        drift: auto
      corrector:
        name: lssvm
        transforms: [standardize]
        lags: 4
        delay: 1
        seasonal_lags: 0
        input_lags: 1
        target: level
        multistep: recursive
        gamma: 10.0
        kernel: {name: rbf, weight: 1.0, sigma: 2.0}
        max_rows: 5000
        centres: 500
    - name: seasonal_naive
      transforms: []
      period: null
    - name: sklearn
      transforms: [standardize]
      lags: 4
      delay: 1
      seasonal_lags: 0
      input_lags: 1
      target: level
      multistep: recursive
      estimator: Ridge
      params: {}
    - name: svr
      transforms: [standardize]
      lags: 4
      delay: 1
      seasonal_lags: 0
      input_lags: 1
      target: level
      multistep: recursive
      C: 1.0
      epsilon: 0.01
      kernel: {name: rbf, weight: 1.0, sigma: 2.0}
      max_rows: 5000
    - name: theta
      transforms: []
      variant: dynamic_optimised
      seasonal: true
    - name: wavelet
      transforms: []
      wavelet: db4
      level: 3
      mode: symmetric
      decomposition: causal
      approximation:
        name: lssvm
        transforms: [standardize]
        lags: 4
        delay: 1
        seasonal_lags: 0
        input_lags: 1
        target: change
        multistep: recursive
        gamma: 10.0
        kernel: {name: rbf, weight: 1.0, sigma: 2.0}
        max_rows: 5000
        centres: 500
      details:
        name: ar
        transforms: []
        order: auto
        max_order: 12
    - name: weighted_lssvm
      transforms: [standardize]
      lags: 4
      delay: 1
      seasonal_lags: 0
      input_lags: 1
      target: level
      multistep: recursive
      gamma: 10.0
      kernel: {name: rbf, weight: 1.0, sigma: 2.0}
      max_rows: 5000
      centres: 500
      rho: 1.0
      beta: 0.0
    - name: pooled
      centres: 10
      transforms: []
      lags: 12
      gamma: 0.3
      kernel: {name: rbf, weight: 1.0, sigma: 2.0}
      loss: absolute
      log: true
      season_memory: 0.75
      scale_memory: 0.6
      max_rows: 20000
    - name: drift
      transforms:
        - detrend
        - {name: difference, order: 1}
        - identity
        - {name: minmax, low: 0.0, high: 1.0}
        - {name: seasonal_adjust, period: null, mode: auto}
        - {name: seasonal_difference, period: null}
        - standardize
    - name: naive
      transforms:
        - {name: log, shift: 0.0}
    - name: naive
      transforms: [sqrt]
    - name: naive
      transforms:
        - {name: boxcox, power: auto, shift: 0.0}
    - name: ensemble
      members:
        - name: naive
          transforms: []
        - name: drift
          transforms: []
      combine:
        name: lssvm
        transforms: [standardize]
        lags: 4
        delay: 1
        seasonal_lags: 0
        input_lags: 1
        target: level
        multistep: recursive
        gamma: 10.0
        kernel: {name: rbf, weight: 1.0, sigma: 2.0}
        max_rows: 5000
        centres: 500
      transforms: []
      train_on: out_of_sample
      origins: 30
      lags_from_arima: false
intervals: [80.0, 95.0]
nonnegative: false
tracking: {enabled: false, uri: null, experiment: null, child_runs: 250}
