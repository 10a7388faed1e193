"""From results to alerts, and their delivery."""
