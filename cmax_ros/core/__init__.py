"""Arrays in, results out: no ROS and no files."""
