"""Measurements for the docs. Run each module with `python -m`, from the project's root."""

from cens_sim.threads import ask_for_one_thread

ask_for_one_thread()
