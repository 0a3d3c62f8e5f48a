"""The Allan variance of a recording, and the terms that fit it."""
