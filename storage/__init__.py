"""The journal: the SQLite file that holds the samples, events, alerts and cursors."""
