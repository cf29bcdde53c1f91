"""From a stream of events to filtered windows."""
