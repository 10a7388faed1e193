"""The keys that reach an MQTT broker."""

from .table import Table


class MqttSettings(Table):
    url: str
