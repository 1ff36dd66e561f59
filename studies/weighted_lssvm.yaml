# Compares the time-weighted LS-SVM with the plain one, forecasting Mauna Loa's CO2 a year ahead.
name: weighted_lssvm
data: {dataset: co2}
horizon: 12
validation: {origins: 12, step: 3}
search: {name: tpe, trials: 60}
model:
  name: weighted_lssvm
  rho: tune
  lags: &lags {int: [2, 26]}
  gamma: &gamma {log: [1e-2, 1e3]}
  kernel: &kernel {name: rbf, sigma: {log: [1, 50]}}
  transforms: &transforms [difference, standardize]
baselines:
  - {name: lssvm, lags: *lags, gamma: *gamma, kernel: *kernel, transforms: *transforms}
