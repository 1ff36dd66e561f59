# Jiang 2010: grey local SVR (GL-SVR), tuned for each query by pattern search, against the
# distance-weighted one (DL-SVR) and a global SVR.
# The paper does not name its stock. Needs 1,194 or more daily closes of any, in a column close:
#   --set data.path=sh600009_daily.csv
name: jiang
data: {path: sh600009_daily.csv, value: close, season: 1}
holdout: 80
metric: mse
validation: {origins: 130}
search: {name: pattern, trials: 60}
model: &local
  name: local_svr
  weighting: grey
  tuning: query
  neighbours: 20
  lags: 4
  target: percent_change
  epsilon: 0.1
baselines:
  - {<<: *local, weighting: distance}
  - name: svr
    lags: 4
    target: percent_change
    C: {log: [0.01, 100]}
    epsilon: {log: [0.01, 1]}
    kernel: {name: rbf, sigma: {log: [0.1, 10]}}
