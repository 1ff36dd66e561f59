"""In: a `Table` in any layout. Out: `Observations`, the id, values and times of each series.

`detection.read_layout` is the entry point, and calls the reader in `long` or `wide`. These ask
`roles` which columns hold the time, the value and the id, and parse them with `times` and
`numbers`. Rows stay in the order of the source.
"""
