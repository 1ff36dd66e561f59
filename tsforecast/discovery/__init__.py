"""Finds the installed plugins, and tells their code from that of libraries."""
