"""The hook that publishes to an MQTT topic."""

from ..config.hooks import MqttHookSettings
from ..model.documents import as_json
from ..model.events import Alert
from ..storage.mqtt.broker import Broker, Connection, Outgoing
from .hook import Hook


class MqttHook(Hook):
    """Alerts are rare, so each has a connection of its own."""

    def __init__(self, settings: MqttHookSettings) -> None:
        self._broker = Broker(settings)
        self._topic = settings.topic
        self.host, self.identity = self._broker.host, settings.destination

    def send(self, alert: Alert) -> None:
        with Connection(self._broker) as connection:
            connection.publish([Outgoing(self._topic, as_json(alert))])
