"""What a censored response is, and what a loss is. Only here is anything clipped or mirrored."""
