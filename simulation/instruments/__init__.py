"""The emulated instruments, a module for each model."""
