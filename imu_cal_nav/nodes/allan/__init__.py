"""The Allan recorder node."""
