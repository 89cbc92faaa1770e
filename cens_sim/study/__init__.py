"""From a config to designs, running them, and the store of their fits."""
