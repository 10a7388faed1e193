"""The drivers that take readings from other programs: text lines, MQTT and InfluxDB."""
