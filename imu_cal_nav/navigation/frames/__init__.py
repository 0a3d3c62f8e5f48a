"""The map and odom frames, and where the sensors sit."""
