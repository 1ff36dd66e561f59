# Local SVR on the Mackey-Glass series, tuned by pattern search. The search also chooses how the
# neighbours are weighted: by grey relational grade, by distance or equally.
name: local_svr
data: {dataset: mackey_glass}
horizon: 6
validation: {origins: 20, step: 6}
search: {name: pattern, trials: 60}
model:
  name: local_svr
  weighting: tune
  neighbours: tune
  lags: {int: [2, 8]}
  delay: {int: [1, 6]}
  target: percent_change
  C: {log: [1, 1e4]}
  epsilon: {log: [1e-3, 0.5]}
  kernel: {name: rbf, sigma: tune}
baselines: [ar]
