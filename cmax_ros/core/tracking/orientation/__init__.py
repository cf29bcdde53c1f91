"""The orientation: integrated from the rows, or held to a panorama."""
