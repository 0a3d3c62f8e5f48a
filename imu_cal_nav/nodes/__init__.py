"""The ROS 2 nodes: parameters, conversion and publishing, no mathematics."""
