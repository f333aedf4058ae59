import pytest

from leadwire.codecs.pairing_code import PairingCode
from leadwire.dsp.errors import FormatError


@pytest.mark.parametrize(
    "typed", ["0012-0000-0345", "001200000345", " 0012 0000 0345\r\n", "\ufeff0012–0000–0345"]
)
def test_a_code_is_read_however_it_is_typed(typed):
    code = PairingCode.parse(typed)
    assert (code.invite, code.secret, str(code)) == (12, 345, "0012-0000-0345")
    assert "345" not in repr(code)


@pytest.mark.parametrize("typed", ["", "1234-5678", "1234-5678-9O12", "1234-5678-90123"])
def test_anything_else_is_refused(typed):
    with pytest.raises(FormatError, match="12 digits"):
        PairingCode.parse(typed)
