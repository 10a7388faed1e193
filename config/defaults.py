"""The `[defaults.NAME]` tables, whose keys a channel takes by `defaults = "NAME"`."""

import re
from collections.abc import Iterator
from typing import Any

from .channel import ChannelSettings
from .quoting import KeyPath, dotted_key
from .table import did_you_mean

_EXAMPLE = 'give each set a name, as [defaults.rubidium], and its channels defaults = "rubidium"'


class Defaults:
    """The sets of default keys in a config file, as TOML gave it and before it is validated."""

    def __init__(self, data: dict[str, Any]) -> None:
        self._data = data
        self._sets = data.get("defaults", {})
        channels = data.get("channels")
        self._channels: dict[str, dict[str, Any]] = {
            name: keys
            for name, keys in (channels.items() if isinstance(channels, dict) else ())
            if isinstance(keys, dict)
        }
        self._users = {name: keys for name, keys in self._channels.items() if "defaults" in keys}

    def problems(self) -> Iterator[str]:
        """Yield the reasons why the defaults cannot be applied."""
        sets, known_keys = self._sets, list(ChannelSettings.model_fields)
        if not isinstance(sets, dict) or not all(isinstance(keys, dict) for keys in sets.values()):
            yield f"defaults: {_EXAMPLE}"
            return
        for name, keys in sets.items():
            for key in keys:
                if key not in known_keys:
                    hint = did_you_mean(key, known_keys)
                    yield f"{dotted_key(['defaults', name])}: unknown key {key!r}; {hint}"
        for channel, keys in self._channels.items():
            if "default" in keys:
                place = dotted_key(["channels", channel])
                yield f"{place}: unknown key 'default'; did you mean 'defaults'?"
        for channel, keys in self._users.items():
            place, name = dotted_key(["channels", channel, "defaults"]), keys["defaults"]
            if not isinstance(name, str):
                yield f"{place}: should be the name of one [defaults.NAME] table, in quotes"
            elif name not in sets:
                table = dotted_key(["defaults", name])
                yield f"{place}: no [{table}]; {did_you_mean(name, list(sets))}"

    def applied(self) -> dict[str, Any]:
        """Return the file's data as if each channel had its defaults written out."""
        data = {key: value for key, value in self._data.items() if key != "defaults"}
        if self._users:
            data["channels"] = data["channels"] | {name: self._filled(name) for name in self._users}
        return data

    def written_at(self, path: KeyPath) -> KeyPath:
        """Return where the key at this path of `applied` stands in the file."""
        match path:
            case ["channels", str(channel), key, *inner] if channel in self._users:
                own = self._users[channel]
                if key not in own and key in self._sets[own["defaults"]]:
                    return ["defaults", own["defaults"], key, *inner]
        return path

    def hint_on_origin(self, path: KeyPath, problem: str) -> str:
        """Return words that say which keys in a channel's problem come from its defaults, or ""."""
        match path:
            case ["channels", str(channel)] if channel in self._users:
                own, words = self._users[channel], re.findall(r"\w+", problem)
                shared = self._sets[own["defaults"]]
                if keys := [key for key in shared if key in words and key not in own]:
                    table = dotted_key(["defaults", own["defaults"]])
                    return f" (it takes {' and '.join(keys)} from [{table}])"
        return ""

    def _filled(self, channel: str) -> dict[str, Any]:
        own = dict(self._users[channel])
        shared = self._sets[own.pop("defaults")]
        # A channel that sets one limit must not lose the other shared ones in silence.
        if all(isinstance(keys.get("events"), dict) for keys in (shared, own)):
            own["events"] = shared["events"] | own["events"]
        return shared | own
