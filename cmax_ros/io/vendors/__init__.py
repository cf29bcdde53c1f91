"""The camera makers' formats, one module each."""
