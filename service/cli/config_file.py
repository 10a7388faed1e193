"""The config file argument that the commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from ...model.errors import TauwatchError

if TYPE_CHECKING:
    from ...config.schema import Config
    from ...storage.journal import Journal, Role

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="The lab's config file.")]
ChannelName = Annotated[str, Argument(help="The name of a channel in the config.")]


def read_config(path: Path) -> "Config":
    """Load and validate the config, with the settings of every driver and hook."""
    from ...alerts.hooks.registry import HOOK_SETTINGS
    from ...config.loader import load_config
    from ...drivers.registry import DRIVER_SETTINGS

    return load_config(path, DRIVER_SETTINGS, HOOK_SETTINGS)


def open_journal(config: "Config", role: "Role") -> "Journal":
    """Open the journal in the config's data folder."""
    from ...storage.journal import Journal

    return Journal(config.service.data_dir, role)


def no_such_channel(path: Path, config: "Config", name: str) -> TauwatchError:
    """Return the error for an unknown channel, which lists the known ones."""
    return TauwatchError(f"{path} has no channel {name!r}; there are: {', '.join(config.channels)}")
