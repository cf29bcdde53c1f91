"""Bytes and files to core types, and back."""
