name: example
data: {dataset: mackey_glass}
horizon: 6
search: {name: annealing, trials: 40}
model:
  name: analogues
  lags: {int: [2, 12]}
  neighbours: tune
  kernel: {name: rational_quadratic, sigma: tune, alpha: tune}
