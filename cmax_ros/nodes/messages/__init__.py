"""Core types as ROS messages."""
