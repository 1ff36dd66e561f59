# Two hybrids of ARIMA and an LS-SVM on US real GDP. The search chooses between combining their
# forecasts and letting the LS-SVM forecast ARIMA's residuals.
name: arima_ensemble
data: {dataset: gdp, season: 1}
horizon: 2
validation: {origins: 20}
search: {name: tpe, trials: 40}
model:
  choice:
    - name: ensemble
      transforms: [log]
      members:
        - &arima {name: arima, order: [2, 1, 0], drift: true}
        - {name: lssvm, gamma: tune, kernel: {name: rbf, sigma: tune}, transforms: [difference, standardize]}
      lags_from_arima: true
      combine: {choice: [mean, weights, {name: lssvm, gamma: {log: [1, 1e6]}, kernel: linear}]}
    - name: residual
      transforms: [log]
      base: *arima
      corrector: {name: lssvm, lags: {int: [1, 6]}, gamma: {log: [1e-2, 100]}}
baselines: [drift, {<<: *arima, transforms: [log]}]
