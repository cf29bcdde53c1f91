"""Following a motion from window to window, and judging it."""
