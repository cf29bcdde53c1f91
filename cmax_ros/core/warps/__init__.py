"""Motion models: how events move with the parameters."""
