"""ROS messages, their clocks, and bags, all without ROS."""
