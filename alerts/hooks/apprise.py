"""The hook that reaches people through Apprise: by mail, Slack, Teams and the rest."""

import logging
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any
from urllib.parse import unquote

from pydantic import PlainValidator, ValidationInfo

from ...config.hooks import HookSettings, url_label
from ...config.secret import Secret
from ...config.tls import ClientSettings
from ...integrations.tls import ca_bundle
from ...model.errors import TauwatchError
from ...model.events import Alert
from ...model.reports import ScheduledReport
from ..messages import Message
from .hook import SLOW_RETRY_S, Hook

log = logging.getLogger(__name__)

_WORD = re.compile(r"[^\W_]+")
_CAUSE = "Socket Exception: "  # how Apprise's services begin the debug line that gives one
_REPORT_TONES = {
    "pass": "success",
    "undecided": "warning",
    "floor-limited": "warning",
    "fail": "failure",
}
_CA_ADVICE = (
    "Apprise takes a CA from ca_file in [tls], but for mail from the system or SSL_CERT_FILE"
)


def _text_or_secret(value: object, info: ValidationInfo) -> str | Secret:
    return value if isinstance(value, str) else Secret.model_validate(value, context=info.context)


class AppriseSettings(HookSettings, ClientSettings):
    takes_reports = True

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
        logging.getLogger("apprise").setLevel(logging.DEBUG)  # at which it gives a failure's cause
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
        self._service: Any = service
        self._ca_bundle = None
        if not service.verify_certificate:
            log.warning("the %s hook verifies no certificate, as its url asks", self.host)
        elif ca_file := settings.shared_tls.ca_file:
            self._ca_bundle = ca_bundle(ca_file)
        values = re.sub(r"^\w+://|[?&]\w+=", " ", url)
        self._private = {word.lower() for word in _WORD.findall(f"{values} {unquote(values)}")}

    def send(self, alert: Alert) -> None:
        self.tell(Message(alert.state, [alert]))

    def tell(self, message: Message) -> None:
        tone = "failure" if message.is_critical else "warning"
        if message.news == "resolved":
            tone = "success"
        self._notify(message.body, message.title, tone)

    def send_report(self, report: ScheduledReport, path: Path) -> None:
        tone = _REPORT_TONES.get(report.verdict or "", "warning" if report.samples == 0 else "info")
        title = f"{report.title}: {report.verdict}" if report.verdict else report.title
        attachment = self._attachment(path) if self._service.attachment_support else None
        self._notify(report.summary, title, tone, attachment)

    @staticmethod
    def _attachment(path: Path) -> Any:
        """Return the file as an attachment. A plain path would be taken apart as a URL."""
        from apprise.attachment.file import AttachFile

        return AttachFile(str(path), mimetype="text/html")

    def _notify(self, body: str, title: str, tone: Any, attachment: Any = None) -> None:
        with self._trusting_the_labs_ca():
            result = self._apprise.notify(
                body, title, tone, body_format="text", attach=attachment, log_level=logging.DEBUG
            )
        if not result:
            causes = [
                self._masked(entry.message.removeprefix(_CAUSE))
                for entry in result.logs()
                if entry.level in ("WARNING", "ERROR") or entry.message.startswith(_CAUSE)
            ]
            failure = ": ".join([f"{self.host} failed", *dict.fromkeys(causes)])[:400]
            is_untrusted = any("CERTIFICATE_VERIFY_FAILED" in cause for cause in causes)
            raise TauwatchError(f"{failure}; {_CA_ADVICE}" if is_untrusted else failure)

    @contextmanager
    def _trusting_the_labs_ca(self) -> Iterator[None]:
        """Give Apprise the CAs as a file, which it hands on to requests. It takes no TLS context.

        The file is written for each message, since systems clear out old temporary files.
        """
        if not self._ca_bundle:
            yield
            return
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "ca.pem")
            path.write_bytes(self._ca_bundle)
            self._service.verify_certificate = str(path)
            yield

    def _masked(self, text: str) -> str:
        """Return `text` without the URL's words, or object addresses, which differ at each try."""
        text = " ".join(re.sub(r" at 0x\w+", "", text).split()).rstrip(".")
        return _WORD.sub(lambda word: "*" if word[0].lower() in self._private else word[0], text)
