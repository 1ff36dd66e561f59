"""Runs all of sktime's own checks on StudyForecaster. The test suite has only the quicker ones."""

import sys
import warnings

from sktime.utils import check_estimator

from tsforecast.adapters.sktime import StudyForecaster

warnings.simplefilter("ignore")  # the findings on sktime's made-up data
results = check_estimator(StudyForecaster, verbose=False)
failed = {name: result for name, result in results.items() if result != "PASSED"}
for name, error in failed.items():
    print(f"{name}: {error!r}")
print(f"{len(results) - len(failed)} of {len(results)} checks passed.")
sys.exit(bool(failed or not results))
