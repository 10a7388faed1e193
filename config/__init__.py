"""The validated TOML schema, and example files."""
