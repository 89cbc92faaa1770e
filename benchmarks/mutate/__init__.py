"""Planting small faults in the source, to see whether the tests notice them."""
