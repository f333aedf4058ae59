"""The gateway: passes frames between a link that is not IP and the broker. It holds no key."""
