"""The starts, which propose trial states."""
