"""GNSS/INS fusion: one engine behind `Navigator`, live, and `fuse`, offline."""
