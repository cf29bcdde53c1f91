"""The ROS 2 nodes: convert, call the core, publish. Nothing else imports rclpy."""
