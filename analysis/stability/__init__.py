"""The statistics, with their noise types, intervals and corrections."""
