# The classic sunspot benchmark: tune and fit on the years up to 1920, then forecast each of
# 1921-1955 one year ahead.
name: sunspots_1921
data: {dataset: sunspots, end: 1955}
holdout: 35
metric: arv
validation: {origins: 100, refit: never}
search: {name: tpe, trials: 200}
model:
  name: lssvm
  lags: {int: [2, 14]}
  gamma: {log: [0.1, 1e4]}
  kernel:
    choice:
      - &rbf {name: rbf, sigma: {log: [1, 30]}}
      - {name: matern, sigma: {log: [1, 30]}}
      - {name: sum, kernels: [linear, *rbf]}
  transforms: [sqrt, standardize]
ensemble: {top: 10}
baselines: [ar]
