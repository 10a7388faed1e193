"""The other servers that tauwatch feeds and reads: InfluxDB and MQTT brokers."""
