# The Santa Fe laser: choose and fit on points 1-1000, forecast the next 100 in one go.
# Needs series A, in a column intensity: --set data.path=santafe_a.csv
name: santafe
data: {path: santafe_a.csv, value: intensity, end: 1100}
horizon: 100
holdout: 100
metric: arv
validation: {origins: 16, step: 25}
search: {name: tpe, trials: 200}
model:
  name: lssvm
  lags: {int: [10, 60]}
  gamma: {log: [10, 1e7]}
  kernel: {name: rbf, sigma: {log: [1, 20]}}
  transforms: [{choice: [identity, sqrt]}, standardize]
ensemble: {top: 5}
