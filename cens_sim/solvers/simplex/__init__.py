"""The convex kernel: a simplex method for sums of piecewise-linear terms, and its proof."""
