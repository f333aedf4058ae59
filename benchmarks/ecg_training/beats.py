"""The network that finds beats, fibrillation and noise."""

from collections import deque

import numpy as np
import torch
from torch.nn.functional import binary_cross_entropy_with_logits as binary_loss
from torch.nn.functional import cross_entropy

from ecg_training import strips
from ecg_training.models import UNet, fit, resumed
from ecg_training.records import CLASSES
from leadwire.dsp.ecg.beats import trace
from leadwire.dsp.ecg.network import FRAME, GRAIN

STEPS = 7000
BATCH = 24
FRESH, KEPT = 8, 4000  # a strip costs as much to make as to learn from, so each is used thrice
WIDTHS = (16, 24, 40, 48)
FRAMES = strips.LENGTH // FRAME


def train(held_out, steps=STEPS, resume=None):
    rng, tracks = np.random.default_rng(int(resume is not None)), strips.load_tracks(held_out)
    recent = deque((_example(strips.draw(rng, tracks)) for _ in range(KEPT // 4)), KEPT)

    def losses(model):
        recent.extend(_example(strips.draw(rng, tracks)) for _ in range(FRESH))
        examples = [recent[index] for index in rng.integers(len(recent), size=BATCH)]
        signal, beat, labelled, classes, vf, vf_weight, noisy = (
            torch.from_numpy(np.stack(column)) for column in zip(*examples, strict=True)
        )
        logits, known = (
            model(signal * rng.choice([-1, 1], p=[0.35, 0.65])),
            classes != strips.UNKNOWN,
        )
        return [
            20 * binary_loss(logits[..., 0], beat, labelled),
            1.5 * binary_loss(logits[..., 1], vf, vf_weight),
            0.3 * binary_loss(logits[..., 2], noisy),
            0.7 * cross_entropy(logits[..., 3:][known], classes[known]),
        ]

    return fit(
        resumed(UNet(1, WIDTHS, 4, 3 + len(CLASSES)), resume),
        losses,
        steps,
        rate=0.003 if resume else 0.01,
    )


def _example(strip):
    """Each beat is a unit of mass, shared between the two frames that it falls between."""
    grains = trace.level(strip.signal.astype(np.float32).reshape(-1, GRAIN))
    exact = ((strip.beats_s * trace.RATE_HZ - (FRAME - 1) / 2) / FRAME).clip(0, FRAMES - 1.001)
    frame = exact.astype(int)
    beat, classes = np.zeros(FRAMES), np.full(FRAMES, strips.UNKNOWN)
    beat[frame], beat[frame + 1] = 1 - (exact - frame), exact - frame
    classes[frame] = classes[frame + 1] = strip.classes
    labelled, vf, vf_weight, noisy = (
        mask[::FRAME].astype(np.float32)
        for mask in (strip.labelled, strip.vf, strip.vf_weight, strip.noisy)
    )
    signal = trace.normalise(grains).reshape(-1, 1)
    return signal, beat.astype(np.float32), labelled, classes, vf, vf_weight, noisy
