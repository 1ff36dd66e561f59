"""In: a `Table` in any layout. Out: `Observations`, the id, values and times of each series.

`layouts.LayoutReader` is the entry point. It asks `roles` which columns hold the time, the value
and the id, and parses them with `times` and `numbers`. Rows stay in the order of the source.
"""
