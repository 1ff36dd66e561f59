# Xiang 2008: the time-weighted LS-SVM against the plain one, on the Lorenz system.
name: xiang_lorenz
data: {dataset: lorenz}
holdout: 293
metric: mae
validation: {refit: never}
model:
  name: weighted_lssvm
  lags: 7
  gamma: 1
  rho: 0.1
  beta: 2
  kernel: {name: polynomial, degree: 3}
  transforms: []
baselines:
  - {name: lssvm, lags: 7, gamma: 1, kernel: {name: polynomial, degree: 3}, transforms: []}
