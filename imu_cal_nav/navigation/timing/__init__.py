"""The clocks of the IMU and the receiver, and the queue of measurements."""
