"""The sensor side: serial protocols, the virtual ESP32, rate control and vibration."""
