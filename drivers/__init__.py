"""The drivers, which talk to instruments, and the links that they share."""
