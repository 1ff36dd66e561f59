"""In: a table's covariate columns, or a series' calendar. Out: numeric columns for the models.

`reading` parses the columns that `data.exogenous` names, `encoding` turns their cells into model
columns, and `date_features` derives calendar and holiday columns from the dates.
"""
