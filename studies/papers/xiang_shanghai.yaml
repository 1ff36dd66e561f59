# Xiang 2008: the time-weighted LS-SVM against the plain one, on the Shanghai Composite.
# Needs daily closes of the Shanghai Composite, with the columns date and close:
#   --set data.path=sse_composite_daily.csv
name: xiang_shanghai
data: {path: sse_composite_daily.csv, value: close, start: 2006-01-05, end: 2007-08-31, season: 1}
holdout: 92
metric: mae
validation: {origins: 60, refit: never}
model:
  name: weighted_lssvm
  lags: 10
  gamma: 1
  rho: 0.2
  beta: -12
  kernel: {name: polynomial, degree: 1}
  transforms: []
baselines:
  - {name: lssvm, lags: 10, gamma: 1, kernel: {name: polynomial, degree: 1}, transforms: []}
