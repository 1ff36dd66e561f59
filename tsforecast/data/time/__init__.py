"""In: a series' times or values, as arrays. Out: its frequency and its seasonal periods.

`Calendar`, which gives the time of each position in a series, is defined here too. All times are
ticks (see `ticks`), or observation numbers if the data is undated.
"""
