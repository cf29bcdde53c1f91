"""Containers of arrays, one module each."""
