"""Powell's loss, which is not convex: the local descent and the global searches."""
