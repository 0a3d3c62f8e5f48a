"""The sensor model, its file imu.yaml, and other tools' formats."""
