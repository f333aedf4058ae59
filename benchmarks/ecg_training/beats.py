"""The network that finds beats, fibrillation and noise, and says how far to trust its lead.

It learns from pairs of leads. Each must be read well alone, and the two together, weighed by
that trust, must be read well even if one is lost.
"""

from collections import deque

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as binary_loss
from torch.nn.functional import cross_entropy

from ecg_training import strips
from ecg_training.models import UNet, fit, resumed
from ecg_training.noise import log_uniform
from ecg_training.records import CLASSES
from ecg_training.tracks import UNKNOWN
from leadwire.dsp.ecg.beats import trace
from leadwire.dsp.ecg.network import FRAME, GRAIN

STEPS = 4000
BATCH = 24
FRESH, KEPT = 4, 4000  # a strip costs more to make than to learn from, so each is used six times
HALF_PRECISION = torch.backends.cpu.get_cpu_capability() == "AVX512"  # elsewhere it is slower
WIDTHS = (16, 24, 40, 48)
FRAMES = strips.LENGTH // FRAME


def train(held_out, steps=STEPS, resume=None):
    rng = np.random.default_rng(int(resume is not None))
    source = strips.Strips(rng, held_out)
    recent = deque((_example(rng, source.draw()) for _ in range(KEPT // 6)), KEPT)

    def losses(model):
        recent.extend(_example(rng, source.draw()) for _ in range(FRESH))
        examples = [recent[index] for index in rng.integers(len(recent), size=BATCH)]
        leads, *truth = (torch.from_numpy(np.stack(c)) for c in zip(*examples, strict=True))
        signs = torch.where(torch.rand(2 * BATCH, 1, 1) < 0.35, -1.0, 1.0)
        with torch.autocast("cpu", torch.bfloat16, HALF_PRECISION):
            logits = model(leads.reshape(2 * BATCH, -1, 1) * signs).reshape(BATCH, 2, FRAMES, -1)
        both = (logits * logits[..., 3:4].softmax(dim=1)).sum(dim=1, keepdim=True)
        return _losses(torch.cat([logits, both], dim=1), *truth)

    model = resumed(UNet(1, WIDTHS, 4, 4 + len(CLASSES)), resume)
    return fit(model, losses, steps, rate=0.005 if resume else 0.01)


def _losses(logits, beat, labelled, classes, vf, vf_weight, noisy, noise_weight):
    known = classes != UNKNOWN
    return [
        20 * binary_loss(logits[..., 0], beat, labelled),
        1.5 * binary_loss(logits[..., 1], vf, vf_weight),
        0.3 * binary_loss(logits[..., 2], noisy, noise_weight),
        0.7 * cross_entropy(logits[..., 4:][known], classes[known]),
    ]


def _example(rng, strip):
    """The two leads, and what each of them and then both together should be seen to hold."""
    # Each beat is a unit of mass, shared between the two frames that it falls between.
    exact = ((strip.beats_s * trace.RATE_HZ - (FRAME - 1) / 2) / FRAME).clip(0, FRAMES - 1.001)
    frame = exact.astype(int)
    beat, classes = np.zeros(FRAMES), np.full(FRAMES, UNKNOWN)
    beat[frame], beat[frame + 1] = 1 - (exact - frame), exact - frame
    classes[frame] = classes[frame + 1] = strip.classes
    labelled, vf, vf_weight, noisy, lost = (
        mask[..., ::FRAME]
        for mask in (strip.labelled, strip.vf, strip.vf_weight, strip.noisy, strip.lost)
    )
    shown, noisy = np.vstack([~lost, np.ones(FRAMES, bool)]), noisy | lost
    noisy = np.vstack([noisy, noisy.all(axis=0)])
    # A trembling lead alone cannot be told from fibrillation, so it teaches nothing about that.
    telling = shown | ~np.vstack([strip.trembling, [False]])
    noise_weight = np.where(noisy | strip.noise_known | vf, 1, 0.3 * labelled) * telling
    noise_weight *= np.where(shown, 1, 0.1)
    truth = (
        beat * shown,
        np.where(shown, labelled, 0.5),
        np.where(shown & labelled, classes, UNKNOWN),
        vf & shown,
        vf_weight * np.where(shown, 1, 0.05) * telling,
        noisy,
        noise_weight,
    )
    parts = _normalised(rng, strip), *truth
    return [part if part.dtype == int else part.astype(np.float32) for part in parts]


def _normalised(rng, strip):
    both = np.vstack([strip.leads, strip.before]).astype(np.float32)
    grains = trace.level(both.reshape(4, -1, GRAIN))
    peaks, before = np.split(np.abs(grains).max(axis=2), 2)
    luck = rng.random()
    if luck < 0.8:  # otherwise the recording begins here
        scale = log_uniform(rng, 0.3, 8) if luck < 0.12 else 1
        peaks = np.hstack([before * scale, before * scale, peaks])
    return trace.normalise(grains[:2], trace.heights(peaks)[:, -grains.shape[1] :])
