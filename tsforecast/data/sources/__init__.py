"""From files and in-memory data to a `Table`."""
