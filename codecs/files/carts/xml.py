"""XML from a cart. The root element says whose it is; any other XML is refused by that name."""

import re
from collections.abc import Callable
from contextlib import suppress
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from leadwire.codecs.files.carts import aecg, ge, philips
from leadwire.codecs.files.carts.parts import refusing_damage
from leadwire.codecs.files.request import Request
from leadwire.codecs.files.text.decoding import encoding_of
from leadwire.codecs.recording import Recording
from leadwire.dsp.errors import FormatError

MAX_ELEMENTS = 2**21  # each takes some hundred bytes in memory, however short it is in the file
_ROOTS: dict[str, tuple[str, Callable[[Element, Request], Recording]]] = {
    "annotatedecg": ("HL7 aECG", aecg.read),
    "restingecg": ("GE MUSE XML", ge.read_muse),
    "cardiologyxml": ("GE CardioSoft XML", ge.read_cardiosoft),
    "restingecgdata": ("Philips XML", philips.read),
}


def read(request: Request) -> Recording:
    root = _parsed(_decoded(request.whole("XML")))
    if root.tag.lower() not in _ROOTS:
        known = ", ".join(name for name, _ in _ROOTS.values())
        raise FormatError(
            f"it is XML of the kind <{root.tag[:40]}>, not {known}; export it as one of those,"
            " or as DICOM, SCP-ECG or CSV"
        )
    name, reader = _ROOTS[root.tag.lower()]
    with refusing_damage(name):
        recording = reader(root, request)
    request.progress(1.0)
    return request.picked_from(recording)


def _decoded(data: bytes) -> str:
    """An editor saves XML in its own encoding and leaves the declaration, so that comes second."""
    encoding = encoding_of(data)
    declared = re.match(rb"\s*<\?xml[^>]{0,100}encoding\s*=\s*[\"']([\w.-]{1,20})", data)
    if declared and not encoding.startswith("utf"):
        with suppress(LookupError, ValueError):
            if "<".encode(name := declared[1].decode()) == b"<":
                return data.decode(name)
    return data.decode(encoding, "replace")


def _parsed(text: str) -> Element:
    """The tree, without namespaces: carts differ in them, and in nothing that they stand for."""
    if text.count("<") > 2 * MAX_ELEMENTS:
        raise FormatError(f"it is XML of over {MAX_ELEMENTS:,} elements; export it as EDF or ISHNE")
    try:
        bare = re.sub(r"^\s*<\?xml[^>]*>", "", text).strip("\0\x1a \r\n")
        root: Element = ElementTree.fromstring(bare)
    except DefusedXmlException:
        raise FormatError("it is XML that declares entities; export it without them") from None
    except (ParseError, ValueError) as error:
        raise FormatError(f"it is XML, but cut short or damaged ({error}); get it again") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2]
    return root
