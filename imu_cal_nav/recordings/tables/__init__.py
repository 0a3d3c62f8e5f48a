"""Tables of numbers in text files and NumPy archives."""
