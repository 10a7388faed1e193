"""The steps that turn an instrument's readings into tagged samples for the journal."""
