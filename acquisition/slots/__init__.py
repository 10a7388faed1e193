"""The ways of giving readings their slots, tags and segments."""
