"""A catalogue of faults and nuisances, and the clocks that they are laid into."""

from . import jumps, levels, nuisances, readings  # noqa: F401, since they fill the catalogue
