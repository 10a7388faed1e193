"""The table of hooks, by the type that a config gives them."""

from typing import Any

from ...config.hooks import HookSettings
from .apprise import AppriseHook
from .command import CommandHook
from .hook import Hook
from .http import Alertmanager, Webhook
from .mqtt import MqttHook

HOOKS: dict[str, type[Hook]] = {
    "webhook": Webhook,
    "mqtt": MqttHook,
    "command": CommandHook,
    "apprise": AppriseHook,
    "alertmanager": Alertmanager,
}
HOOK_SETTINGS = {name: hook.Settings for name, hook in HOOKS.items()}


def open_hook(settings: HookSettings) -> Hook:
    """Return the hook that these settings describe, or raise TauwatchError if it is unusable."""
    hook_class: Any = HOOKS[settings.type]  # each takes its own class of settings
    return hook_class(settings)
