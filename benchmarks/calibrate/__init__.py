"""Error rates of what cens-sim asserts, on data whose truth is known. `make calibrate` runs it."""
