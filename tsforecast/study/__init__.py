"""Defines and runs studies."""
