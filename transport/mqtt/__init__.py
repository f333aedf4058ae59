"""MQTT: where the broker is, a link that keeps itself up, and the embedded broker."""
