# The demo: a genetic algorithm chooses between SVR and LS-SVM on the yearly sunspots.
name: sunspots
data: {dataset: sunspots}
horizon: 1
holdout: 35
metric: mase
nonnegative: true
validation: {origins: 60, step: 1, window: expanding, refit: model}
search: {name: ga, trials: 200, seed: 0}
model:
  choice:
    - name: svr
      lags: {int: [1, 16]}
      C: {log: [1, 1e6]}
      epsilon: {log: [1e-4, 0.1]}
      kernel: {name: polynomial, degree: {int: [1, 4]}}
    - name: lssvm
      lags: {int: [1, 16]}
      gamma: {log: [1e-2, 1e6]}
      kernel: {name: rbf, sigma: {log: [0.1, 30]}}
      transforms: [{choice: [identity, sqrt]}, standardize]
baselines: [naive, {name: ar, order: {int: [1, 12]}}]
