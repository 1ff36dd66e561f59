"""Parses a tree of plugins with search ranges, and builds the model for a point of its space."""
