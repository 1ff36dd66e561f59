"""In: a table's covariate columns, or a series' calendar. Out: numeric columns for the models.

`reading` parses the columns that `data.exogenous` names, `encoding` makes categories one-hot, and
`calendar_features` derives covariates from the dates.
"""
