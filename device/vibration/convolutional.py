"""A rate 1/2 convolutional code whose decoder also says how sure it is of each coded bit.

The equalizer feeds on that second output, which a Viterbi decoder does not give. This is the
algorithm of Bahl, Cocke, Jelinek and Raviv (1974).
"""

import numpy as np

from leadwire.dsp.arrays import Floats, Integers

MEMORY = 4  # short codes converge sooner when iterated with an equalizer
GENERATORS = (0o23, 0o35)  # the least significant bit taps the newest input
SUREST = 25.0  # bound on a log-likelihood ratio, so that no product underflows

_STATES = 1 << MEMORY
_REGISTERS = np.arange(2 * _STATES)  # a state with the new bit shifted in at the bottom
_OUTPUTS = np.bitwise_count(_REGISTERS[:, None] & np.array(GENERATORS)).astype(int) & 1


def coded_length(bits: int) -> int:
    return len(GENERATORS) * (bits + MEMORY)


def encode(bits: Integers) -> Integers:
    """Two bits for each one, and for the zeros that bring the register back to rest."""
    registers = np.convolve(bits, 1 << np.arange(MEMORY + 1))
    coded: Integers = _OUTPUTS[registers]
    return coded.ravel()


def decode(ratios: Floats) -> tuple[Integers, Floats]:
    """The likeliest bits, and what the code adds to each of `ratios` = ln P(1)/P(0)."""
    pairs = np.clip(ratios, -SUREST, SUREST).reshape(-1, len(GENERATORS))
    weights = np.exp(pairs @ (_OUTPUTS.T - 0.5))
    before, after = _REGISTERS >> 1, _REGISTERS % _STATES
    at_rest = np.eye(_STATES)[0]

    belief = np.empty_like(weights)
    forward = at_rest
    for step, weight in enumerate(weights):
        belief[step] = forward[before] * weight
        forward = belief[step, :_STATES] + belief[step, _STATES:]
        forward /= forward.sum()
    backward = at_rest
    for step in reversed(range(len(weights))):
        onward = backward[after]
        belief[step] *= onward
        onward *= weights[step]
        backward = onward[::2] + onward[1::2]
        backward /= backward.sum()

    bits = belief[:-MEMORY, 1::2].sum(axis=1) > belief[:-MEMORY, ::2].sum(axis=1)
    tiny = np.finfo(float).tiny
    total = np.log(belief @ _OUTPUTS + tiny) - np.log(belief @ (1 - _OUTPUTS) + tiny)
    return bits.astype(int), np.clip(total - pairs, -SUREST, SUREST).ravel()
