# A causal wavelet decomposition of Pacific sea temperatures (El Niño). An LS-SVM forecasts the
# smooth band, and an autoregression each detail band.
name: wavelet
data: {dataset: elnino}
horizon: 3
validation: {origins: 40}
search: {name: tpe, trials: 40}
model:
  name: wavelet
  wavelet: tune
  level: {int: [1, 3]}
  transforms: [seasonal_adjust]
  approximation: {name: lssvm, lags: tune, gamma: tune, kernel: {name: rbf, sigma: {log: [1, 50]}}}
  details: ar
baselines: [{name: ar, transforms: [seasonal_adjust]}]
