# Causal wavelet bands on the Pacific's sea temperature: an LS-SVM for the smooth band, AR for the rest.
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
