"""Subscriptions, publishers, threads, parameters and diagnostics."""
