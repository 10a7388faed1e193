"""MQTT: the connection to a broker, and feeding it from the journal."""
