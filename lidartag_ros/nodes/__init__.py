"""One module a node, and the parts that they share: the only place that imports rclpy."""
