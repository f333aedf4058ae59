import pytest

from leadwire.dsp.errors import LeadwireError
from leadwire.transport.mqtt.address import Broker


@pytest.mark.parametrize(
    ("typed", "shown"),
    [
        ("localhost", "mqtt://localhost:1883"),
        ("127.0.0.1:99", "mqtt://127.0.0.1:99"),
        ("mqtts://me:s%40cret@localhost", "mqtts://localhost:8883"),
        ("MQTT://[::1]:5/", "mqtt://[::1]:5"),
    ],
)
def test_an_address_is_shown_whole_and_without_its_password(typed, shown):
    broker = Broker.parse(typed)
    assert str(broker) == shown
    assert broker.password in (None, "s@cret")
    assert "cret" not in repr(broker)


@pytest.mark.parametrize("typed", ["", "http://localhost:80", "mqtt://localhost:x", "mqtt://a..b"])
def test_anything_else_is_refused(typed):
    with pytest.raises(LeadwireError, match="mqtt://HOST:PORT"):
        Broker.parse(typed)
