"""One file for each thing that the filter fuses. catalogue.py lists them."""
