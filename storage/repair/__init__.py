"""Getting all that can be had out of a journal that SQLite cannot read, or must not open."""
