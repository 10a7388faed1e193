"""Finding damage to the journal, and salvaging what is left."""
