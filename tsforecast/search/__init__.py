"""Runs the trials of a study, stores them, and resumes from the store."""
