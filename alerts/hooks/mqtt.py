"""The hook that publishes to an MQTT topic."""

from pathlib import Path

from ...config.hooks import HookSettings
from ...config.mqtt import BrokerSettings, BrokerUrl, Topic
from ...integrations.mqtt.broker import Broker, Connection, Outgoing
from ...model.documents import as_json
from ...model.events import Alert
from ...model.reports import ScheduledReport
from .hook import Hook, report_document


class MqttHookSettings(HookSettings, BrokerSettings):
    takes_reports = True

    url: BrokerUrl
    topic: Topic

    @property
    def broker_url(self) -> str:
        return self.url

    @property
    def destination(self) -> str:
        return f"{self.url} {self.topic}"


class MqttHook(Hook):
    """The hook that publishes each alert as JSON. Alerts are rare, so each connects anew."""

    Settings = MqttHookSettings

    def __init__(self, settings: MqttHookSettings) -> None:
        self._broker = Broker(settings)
        self._topic = settings.topic
        self.host, self.identity = self._broker.host, settings.destination

    def send(self, alert: Alert) -> None:
        self._publish(as_json(alert))

    def send_report(self, report: ScheduledReport, path: Path) -> None:
        self._publish(report_document(report, path, with_page=False))  # too large for many brokers

    def _publish(self, document: bytes) -> None:
        with Connection(self._broker) as connection:
            connection.publish([Outgoing(self._topic, document)])
