"""The cmax command."""
