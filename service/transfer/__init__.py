"""Moving samples into and out of the journal: imports, exports and late points."""
