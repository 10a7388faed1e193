"""The table of drivers, by the name that a config gives them."""

from typing import Any

from ..config.channel import ChannelSettings
from ..config.schema import InstrumentSettings
from ..model.clock import Clock
from .driver import Driver
from .instruments.hp_5370 import Hp5370, Hp5370A
from .instruments.hp_53131a import Hp53131A
from .instruments.hp_53131a_talk_only import TalkOnly
from .instruments.keysight_53230a import Keysight53220A, Keysight53230A, ScannedKeysight
from .instruments.pendulum_cnt90 import Cnt90
from .instruments.scpi import Scpi
from .instruments.srs_sr620 import Sr620
from .instruments.tapr_ticc import Ticc
from .instruments.tsc_5120a import Tsc, Tserve
from .polled import Polled
from .polled_settings import PolledSettings
from .scanning.scanner import Scanner
from .sources.command import Command
from .sources.file import File
from .sources.influxdb import InfluxSource
from .sources.mqtt import MqttSource
from .sources.plugin import Plugin, installed_plugins
from .sources.text import Text

DRIVERS: dict[str, type[Driver[Any]]] = {
    "text": Text,
    "scpi": Scpi,
    "command": Command,
    "file": File,
    "mqtt": MqttSource,
    "influxdb": InfluxSource,
    "keysight-53230a": Keysight53230A,
    "keysight-53220a": Keysight53220A,
    "hp-53131a": Hp53131A,
    "hp-53132a": Hp53131A,
    "hp-53131a-talk-only": TalkOnly,
    "hp-53132a-talk-only": TalkOnly,
    "hp-5370a": Hp5370A,
    "hp-5370b": Hp5370,
    "srs-sr620": Sr620,
    "pendulum-cnt90": Cnt90,
    "pendulum-cnt91": Cnt90,
    "tektronix-fca3000": Cnt90,
    "tektronix-fca3100": Cnt90,
    "tapr-ticc": Ticc,
    "tsc-5115a": Tsc,
    "tsc-5120a": Tsc,
    "tsc-5125a": Tsc,
    "microchip-53100a": Tserve,
}
DRIVERS |= {name: Plugin for name in sorted(installed_plugins()) if name not in DRIVERS}
# These run freely, so another driver asks them for each reading.
_SCANNED_BY: dict[type[Driver[Any]], type[Driver[Any]]] = {
    Keysight53230A: ScannedKeysight,
    Keysight53220A: ScannedKeysight,
}
DRIVER_SETTINGS = {name: driver.Settings for name, driver in DRIVERS.items()}


def make_driver(
    settings: InstrumentSettings, channels: list[ChannelSettings], clock: Clock
) -> Driver[Any]:
    """Return an instrument's driver. Behind a switch, that is a scanner with the driver inside."""
    driver = DRIVERS[settings.driver]
    if not (isinstance(settings, PolledSettings) and settings.switch):
        return driver(settings, channels, clock)
    counter = _SCANNED_BY.get(driver, driver)(settings, settings.counter_channels(channels), clock)
    assert isinstance(counter, Polled)
    return Scanner(settings, channels, clock, counter=counter)
