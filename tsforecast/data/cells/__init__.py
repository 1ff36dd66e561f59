"""In: the text of a cell, or an Arrow array of cells. Out: its kind, or the dates that it spells.

Nothing here knows of tables. Parsing numbers needs one, since another column may settle the
decimal mark, so it is in `columns.numbers`.
"""
