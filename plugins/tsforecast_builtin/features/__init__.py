"""The training rows of `direct` and `boosted`: a series, an origin and a lead time in each."""
