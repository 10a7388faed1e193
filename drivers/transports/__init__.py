"""The links that carry bytes to and from instruments, and contain the faults of PyVISA."""

import warnings

# gpib-ctypes warns as pyvisa-py is imported. Only someone who opens a card needs to know.
warnings.filterwarnings("ignore", "GPIB library not found")
