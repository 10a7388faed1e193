"""What each command does. The service itself needs none of this."""
