"""The measurement of the beat of a dual mixer that an interval counter reads."""
