"""The rules that turn results into alerts, and the hooks that deliver them."""
