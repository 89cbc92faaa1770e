"""Progress and warnings, on standard error."""

from cens_sim.progress import Progress, say

__all__ = ["Progress", "say", "warn"]


def warn(message: str) -> None:
    say(f"Warning: {message}")
