"""Models with a distribution for the noise: its likelihood, and a sampler of its posterior."""
