"""From an instrument's readings to tagged samples in the journal."""
