"""The plain types that every other part uses: samples, events, results, MJD and units."""
