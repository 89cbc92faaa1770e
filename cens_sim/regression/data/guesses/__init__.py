"""Noticing where the data contradict the options. `rules.py` has the table of what is noticed."""
