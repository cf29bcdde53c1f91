"""Mending rough poses with what the events show of the motion."""
