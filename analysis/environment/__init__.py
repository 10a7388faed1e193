"""The fit of a clock's sensitivity to its room, or to any other auxiliary quantity."""
