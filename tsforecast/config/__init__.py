"""The keys of a study: read from YAML or Python, checked, and completed from the data."""
