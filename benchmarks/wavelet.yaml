# The wavelet paper's search: the bands and the details' model are fixed, and the LS-SVM is tuned.
name: wavelet
data: {dataset: elnino}
horizon: 3
validation: {origins: 40}
search: tpe
model:
  name: wavelet
  transforms: [seasonal_adjust]
  approximation: {name: lssvm, lags: tune, gamma: tune, kernel: {name: rbf, sigma: {log: [1, 50]}}}
  details: ar
