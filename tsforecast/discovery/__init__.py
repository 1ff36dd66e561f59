"""Finds the installed plugins, and records which code a run used."""
