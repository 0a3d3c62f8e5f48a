"""One file per measurement that the filter fuses."""
