"""The hook that reaches people through Apprise: by mail, Slack, Teams and the rest."""

import logging
import re
from typing import Annotated
from urllib.parse import unquote

from pydantic import PlainValidator, ValidationInfo

from ...config.hooks import HookSettings, url_label
from ...config.secret import Secret
from ...model.errors import TauwatchError
from ...model.events import Alert
from ..messages import Message
from .hook import SLOW_RETRY_S, Hook

_WORD = re.compile(r"[^\W_]+")
_CAUSE = "Socket Exception: "  # how Apprise's services begin the debug line that gives one


def _text_or_secret(value: object, info: ValidationInfo) -> str | Secret:
    return value if isinstance(value, str) else Secret.model_validate(value, context=info.context)


class AppriseSettings(HookSettings):
    url: Annotated[str | Secret, PlainValidator(_text_or_secret)]

    @property
    def destination(self) -> str:
        return url_label(self.url)


class AppriseHook(Hook):
    """The hook that notifies one Apprise URL.

    Any part of the URL can be the secret, the host too, so only the service's name is shown.
    """

    Settings = AppriseSettings
    slowest_retry_s = SLOW_RETRY_S
    reaches_people = True

    def __init__(self, settings: AppriseSettings) -> None:
        import apprise  # a lab without it does not wait for it

        for name in ("apprise", "urllib3"):  # their warnings quote URLs and tokens
            logging.getLogger(name).propagate = False
            logging.getLogger(name).addHandler(logging.NullHandler())
        url = settings.url if isinstance(settings.url, str) else settings.url.reveal()
        # In this thread, on its sockets' time-outs: Apprise's own pool would hold up the exit.
        asset = apprise.AppriseAsset(async_mode=False, service_timeout=0)
        if (service := apprise.Apprise.instantiate(url, asset)) is None:
            raise TauwatchError(
                "Apprise cannot use this url: it should be such as mailtos://USER:PASSWORD@DOMAIN, "
                "and `apprise --dry-run -b test URL` says what is wrong with it"
            )
        self._apprise = apprise.Apprise(service, asset)
        self.host, self.identity = str(service.service_name), settings.destination
        values = re.sub(r"^\w+://|[?&]\w+=", " ", url)
        self._private = {word.lower() for word in _WORD.findall(f"{values} {unquote(values)}")}

    def send(self, alert: Alert) -> None:
        self.tell(Message(alert.state, [alert]))

    def tell(self, message: Message) -> None:
        tone = "failure" if message.is_critical else "warning"
        if message.news == "resolved":
            tone = "success"
        result = self._apprise.notify(
            message.body, message.title, tone, body_format="text", log_level=logging.DEBUG
        )
        if not result:
            causes = [
                self._masked(entry.message.removeprefix(_CAUSE))
                for entry in result.logs()
                if entry.level in ("WARNING", "ERROR") or entry.message.startswith(_CAUSE)
            ]
            raise TauwatchError(": ".join([f"{self.host} failed", *dict.fromkeys(causes)])[:400])

    def _masked(self, text: str) -> str:
        """Return `text` without the URL's words, or object addresses, which differ at each try."""
        text = " ".join(re.sub(r" at 0x\w+", "", text).split()).rstrip(".")
        return _WORD.sub(lambda word: "*" if word[0].lower() in self._private else word[0], text)
