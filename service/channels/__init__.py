"""The analysis of each channel: from stored samples to results and alerts."""
