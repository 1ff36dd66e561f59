"""In: a file, in-memory data or a built-in set's name. Out: a `Table` of named columns.

`formats.read_file` detects a file's format and calls its reader; `frames.read_memory` takes data
in memory. Titles and footers are removed here, but cells of text are not yet parsed.
"""
