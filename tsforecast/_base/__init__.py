"""What every other package needs: errors, arrays, notes, the cache, files and `Series`."""
