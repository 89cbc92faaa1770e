"""A table to a fitted model that can explain itself, predict and be saved."""
