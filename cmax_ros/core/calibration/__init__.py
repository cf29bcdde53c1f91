"""Calibrating other sensors against the events."""
