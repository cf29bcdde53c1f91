"""Events, poses and IMU readings as text."""
