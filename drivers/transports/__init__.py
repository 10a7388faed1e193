"""The links that carry bytes to and from instruments, and contain the faults of PyVISA."""
