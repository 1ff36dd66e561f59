"""In: a table's covariate columns, or a series' calendar. Out: numeric columns for the models.

`reading` parses the columns that `data.exogenous` names, `encoding` makes categories one-hot, and
`static` handles those that are constant in a series. `calendar_features` and `holiday_features`
derive covariates from the dates.
"""
