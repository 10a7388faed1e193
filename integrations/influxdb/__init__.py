"""InfluxDB: feeding it from the journal, and reading it."""
