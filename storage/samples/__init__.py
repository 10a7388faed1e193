"""The sample store: the only code that knows how samples are kept in the journal."""
