"""A study as another library's estimator. Each module needs its library, so none is imported."""
