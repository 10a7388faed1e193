"""The drivers, by the name that a config gives them."""

from .driver import Driver
from .keysight_53230a import Keysight53230A
from .text import Text

DRIVERS: dict[str, type[Driver]] = {
    "text": Text,
    "keysight-53230a": Keysight53230A,
}
DRIVER_SETTINGS = {name: driver.Settings for name, driver in DRIVERS.items()}
