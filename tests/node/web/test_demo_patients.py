"""Each virtual patient shows what the demo's ward says of it."""

import numpy as np
import pytest

from leadwire.node.clinical.analysis import analyze_recording
from leadwire.node.demo import patients


@pytest.mark.parametrize(
    ("patient", "kinds"),
    [
        (patients.resting, set()),
        (patients.ventricular_runs, {"vt"}),
        (patients.atrial_fibrillation, {"af"}),
        (patients.loose_electrode, {"leads_off"}),
        (patients.wheezing, {"wheeze"}),
    ],
)
def test_its_first_minute_holds_its_episode_and_no_other(patient, kinds):
    recording = patient(np.random.default_rng(0))
    found = analyze_recording(recording.cut(0, round(70 * recording.rate_hz)))
    assert {episode.kind for episode in found.episodes} == kinds
