"""PyTorch twins of the networks in `dsp/ecg/network.py`, and the loop that fits them."""

import sys
import time

import numpy as np
import torch
from torch import nn

from leadwire.dsp.ecg.network import DILATIONS, FRAME, LEVELS


class UNet(nn.ModuleDict):
    def __init__(self, inputs, widths, wide, outputs):
        super().__init__({"stem": _layer(inputs, widths[0], 4 * FRAME, stride=FRAME)})
        for level in range(LEVELS):
            here, below = widths[level : level + 2]
            self[f"encode{level}"] = _layer(here, here, 3)
            self[f"down{level}"] = _layer(here, below, 4, stride=2)
            self[f"up{level}"] = _layer(below, 2 * here, 1)
            self[f"decode{level}"] = _layer(here, here, 3)
        for depth in range(wide):
            self[f"wide{depth}"] = _layer(widths[-1], widths[-1], 3, dilation=1 << depth)
        self["head"] = _layer(widths[0], outputs, 1)

    def forward(self, batch):
        state = self["stem"](batch[:, None].permute(0, 3, 1, 2)).relu_()
        skips = []
        for level in range(LEVELS):
            skips.append(self._refine(f"encode{level}", state))
            state = self[f"down{level}"](skips[-1]).relu_()
        for name in self:
            if name.startswith("wide"):
                state = self._refine(name, state)
        for level in reversed(range(LEVELS)):
            skip = skips.pop()
            rise = self[f"up{level}"](state).permute(0, 2, 3, 1)
            rise = rise.reshape(len(skip), 1, skip.shape[3], -1).permute(0, 3, 1, 2)
            state = self._refine(f"decode{level}", skip + rise)
        return self["head"](state).permute(0, 2, 3, 1)[:, 0].float()

    def _refine(self, name, state):
        return (self[name](state) + state).relu_()


class Sequence(nn.ModuleDict):
    def __init__(self, inputs, width, outputs):
        wide = {f"wide{depth}": nn.Linear(3 * width, width) for depth in range(len(DILATIONS))}
        super().__init__(
            {"first": nn.Linear(inputs, width), **wide, "head": nn.Linear(width, outputs)}
        )

    def forward(self, rows, first, last):
        index, state = np.arange(len(rows)), self["first"](rows).relu()
        for depth, dilation in enumerate(DILATIONS):
            before = state.roll(dilation, 0) * torch.from_numpy(index - dilation >= first)[:, None]
            after = state.roll(-dilation, 0) * torch.from_numpy(index + dilation <= last)[:, None]
            state = (state + self[f"wide{depth}"](torch.cat([before, state, after], 1))).relu()
        return self["head"](state)


def fit(model, losses, steps, rate=0.01, decay=0.03):
    """Minimise the sum of `losses(model)`: Muon on the hidden layers, AdamW on the rest."""
    named = dict(model.to(memory_format=torch.channels_last).named_parameters())
    outer = ("stem", "head", "first")
    hidden = [named.pop(n) for n in list(named) if "weight" in n and not n.startswith(outer)]
    adam = torch.optim.AdamW(named.values(), betas=(0.9, 0.98), weight_decay=decay, fused=True)
    momenta = [torch.zeros_like(weight) for weight in hidden]
    recent = []
    for step in range(steps):
        pace = rate * min((step + 1) / 50, 1, 1.5 * (1 - step / steps))
        parts = torch.stack(losses(model))
        model.zero_grad()
        parts.sum().backward()
        nn.utils.clip_grad_norm_(model.parameters(), 2.0, foreach=True)
        adam.param_groups[0]["lr"] = pace / 2
        adam.step()
        with torch.no_grad():
            for weight, momentum in zip(hidden, momenta, strict=True):
                momentum.lerp_(weight.grad, 0.08)
                direction = _orthogonal(weight.grad.lerp(momentum, 0.92).flatten(1))
                weight.mul_(1 - pace * decay).sub_(direction.view(weight.shape), alpha=pace)
        recent.append(parts.detach().numpy())
        if (step + 1) % (steps // 10) == 0:
            mean, recent = np.mean(recent, axis=0).round(4), []
            print(f"step {step + 1}: {mean}, {time.process_time():.0f} s", file=sys.stderr)
    return export(model)


def export(model):
    """The weights as `network.py` reads them: a (taps x inputs, outputs) matrix a layer."""
    weights = {}
    for name, layer in model.items():
        matrix = layer.weight.detach().numpy().T
        weights[name] = matrix.reshape(-1, matrix.shape[-1]).astype(np.float16)
        weights[name + "_bias"] = layer.bias.detach().numpy().astype(np.float16)
    return weights


def resumed(model, path):
    """The model with the weights that `export` wrote to `path`, if there is one."""
    if path:
        weights = np.load(path)
        for name, layer in model.items():
            matrix = weights[name].reshape(layer.weight.shape[::-1]).T
            layer.weight.data.copy_(torch.from_numpy(matrix))
            layer.bias.data.copy_(torch.from_numpy(weights[name + "_bias"]))
    return model


def _layer(inputs, outputs, taps, stride=1, dilation=1):
    pad = (dilation * (taps - 1) + 1 - stride) // 2
    return nn.Conv2d(inputs, outputs, (1, taps), (1, stride), (0, pad), (1, dilation))


def _orthogonal(matrix):
    """Newton-Schulz steps towards the nearest orthogonal matrix."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonal(matrix.T).T.contiguous()
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        gram = matrix @ matrix.T
        factor = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrix = torch.addmm(matrix, factor, matrix, beta=3.4445)
    return matrix
