"""Windows, estimator and mapper, each with its inputs and outputs."""
