"""In: a `Table`, whose observations `columns` extracts. Out: a `Dataset` of regular series.

`build.build_dataset` runs the stages: after any `rounding` of times, `sorting` orders each series,
cuts it to its `window` and resolves duplicate times; `spacing` chooses its frequency and
`closed_times` finds its closures; `assembly` puts it on a regular grid and fills the gaps or the
`zeros`; `alignment` lines it up with the data of a saved model, if there is one.
"""
