"""Orientation: integrated, held to a panorama, and compared with a gyro."""
