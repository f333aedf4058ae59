"""Leads to and from items of the Channel Definition Sequence (PS3.3 C.10.9.1.4)."""

from functools import lru_cache

from pydicom.dataset import Dataset

from leadwire.codecs.dicom.datasets import first_item, number, text
from leadwire.codecs.dicom.elements import coded, decimal, encode, fit
from leadwire.codecs.nomenclature import Code, lead_code, lead_name, ucum, unit_from_ucum
from leadwire.codecs.recording import Kind, Lead

DIFFERENTIAL = Code("109006", "DCM", "Differential signal")
_SCP_ECG_LEAD = "5.6.3-9-"
_UNIT_MEANINGS = {"mV": "millivolt", "uV": "microvolt", "1": "no units"}


@lru_cache(maxsize=1024)
def encode_channel(lead: Lead, kind: Kind) -> bytes:
    sensitivity, offset = _scale(lead) or (None, None)
    unit = ucum(lead.unit)
    units = coded(Code(unit, "UCUM", _UNIT_MEANINGS.get(unit, unit)))
    reference = lead_code(lead.name.partition("-")[2], kind)
    return encode(
        ChannelLabel=lead.name,
        ChannelStatus=None if sensitivity else "UNCALIBRATED",
        ChannelSourceSequence=coded(lead_code(lead.name, kind)),
        ChannelSourceModifiersSequence=(
            coded(DIFFERENTIAL) + coded(reference) if kind == "eeg" else None
        ),
        ChannelSensitivity=sensitivity,
        ChannelSensitivityUnitsSequence=units if sensitivity else None,
        ChannelSensitivityCorrectionFactor=1 if sensitivity else None,
        ChannelBaseline=offset,
        ChannelSampleSkew=0,
        WaveformBitsStored=16,
    )


def holds_exactly(lead: Lead) -> bool:
    """Whether `read_channel` gives this lead back from `encode_channel`."""
    name = fit(lead.name, "SH")
    if scale := _scale(lead):
        return lead == _lead(name, float(scale[0]), float(scale[1]), ucum(lead.unit))
    return lead == Lead(name)


def read_channel(channel: Dataset, position: int, *, trust_label: bool) -> Lead:
    """Carts label channels freely, so their code comes first; our own labels are the names."""
    label = text(channel, "ChannelLabel")
    name = label if trust_label else coded_name(channel) or label or _meaning(channel, position)
    sensitivity = number(channel, "ChannelSensitivity")
    units = first_item(channel, "ChannelSensitivityUnitsSequence")
    if not sensitivity or not (unit := text(units, "CodeValue")):
        return Lead(name)
    sensitivity *= number(channel, "ChannelSensitivityCorrectionFactor") or 1.0
    return _lead(name, sensitivity, number(channel, "ChannelBaseline") or 0.0, unit)


def coded_name(channel: Dataset) -> str | None:
    """The lead or electrode that a channel's MDC or SCP-ECG code names."""
    source = first_item(channel, "ChannelSourceSequence")
    value = text(source, "CodeValue")
    if value.startswith(_SCP_ECG_LEAD):
        return lead_name("2:" + value.removeprefix(_SCP_ECG_LEAD))
    return lead_name(value) if text(source, "CodingSchemeDesignator") == "MDC" else None


def _meaning(channel: Dataset, position: int) -> str:
    meaning = text(first_item(channel, "ChannelSourceSequence"), "CodeMeaning")
    if not meaning or meaning.lower().startswith("unspecified"):
        return f"ch{position + 1}"
    return meaning.removeprefix("Lead ")


def _scale(lead: Lead) -> tuple[str, str] | None:
    """Channel Sensitivity and Channel Baseline, which is in units and not in counts."""
    return (decimal(1 / lead.gain), decimal(-lead.baseline / lead.gain)) if lead.gain else None


def _lead(name: str, sensitivity: float, offset: float, unit: str) -> Lead:
    baseline = round(-offset / sensitivity, 9) + 0.0  # 5.12 / 0.005 must give 1024, and never -0
    return Lead(name, 1 / sensitivity, baseline, unit_from_ucum(unit))
