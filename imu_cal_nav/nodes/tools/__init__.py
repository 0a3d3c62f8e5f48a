"""The nodes behind `doctor --live`, `calibrate --live` and `play`."""
