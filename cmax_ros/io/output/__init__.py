"""Writing results and recordings."""
