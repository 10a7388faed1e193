"""The stores that the journal feeds, InfluxDB and MQTT, and the TLS that all clients share."""
