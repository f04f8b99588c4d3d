"""Training the neural store's network by back-propagation.

It has one hidden layer of sigmoids and one sigmoid output, whose range is cut into an equal
interval for each class. The loss is how far the output's argument is outside the middle of its
class's interval, so an example that is safely right costs nothing.
"""

from typing import NamedTuple

import numpy as np

from gramserve.arrays import Array, Ints
from gramserve.experiments.stores.neural import ID_BITS, INPUTS

_EXAMPLES_PER_UNIT, _FEWEST_UNITS = 24, 8
_EPOCHS, _BATCH, _RATE = 1500, 256, 0.02
_MARGIN = 0.25
"""The share of an interval at each end that training keeps away from."""


class Network(NamedTuple):
    hidden: Array
    """By input, and last the bias, then by hidden unit."""
    output: Array
    """By hidden unit, and last the bias."""

    def forward(self, inputs: Array) -> tuple[Array, Array]:
        """Return the hidden units' values, and the output's argument."""
        units = _sigmoid(inputs @ self.hidden)
        return units, units @ self.output[:-1] + self.output[-1]

    def classes(self, inputs: Array, class_count: int) -> Ints:
        """Give each input's class, in double precision, as the store's kernel finds it."""
        outputs = _sigmoid(self.forward(inputs.astype(np.float64))[1])
        return np.asarray((outputs * class_count).astype(np.int64).clip(max=class_count - 1))


def _sigmoid(values: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * values))


def inputs_of(firsts: Ints, seconds: Ints) -> Array:
    """The bits of both numbers as -1 or 1, and a last 1 for the bias."""
    bits = (firsts | seconds << ID_BITS | 1 << INPUTS)[:, None] >> np.arange(INPUTS + 1) & 1
    return np.asarray(2 * bits - 1, np.float32)


def train(inputs: Array, classes: Ints, class_count: int) -> Network:
    """Train a network by Adam, until it gives every input its class or the epochs run out."""
    rng, units = np.random.default_rng(0), max(len(inputs) // _EXAMPLES_PER_UNIT, _FEWEST_UNITS)
    network = Network(
        rng.normal(0, 0.5, (INPUTS + 1, units)).astype(np.float32),
        rng.normal(0, units**-0.5, units + 1).astype(np.float32),
    )
    edges = (np.arange(class_count)[:, None] + [_MARGIN, 1 - _MARGIN]) / class_count
    edges = np.log(edges / (1 - edges)).astype(np.float32)
    edges[0, 0], edges[-1, 1] = -np.inf, np.inf
    moments = [np.zeros((2, *weights.shape), np.float32) for weights in network]
    for epoch in range(_EPOCHS):
        if epoch % 10 == 0 and (network.classes(inputs, class_count) == classes).all():
            break
        rate = _RATE * min((epoch + 1) / 20, 2 * (1 - epoch / _EPOCHS), 1)
        for batch in np.array_split(rng.permutation(len(inputs)), len(inputs) // _BATCH + 4):
            slopes = _slopes(network, inputs[batch], edges[classes[batch]])
            for weights, slope, (mean, square) in zip(network, slopes, moments, strict=True):
                mean += 0.1 * (slope - mean)
                square += 0.01 * (slope * slope - square)
                weights -= rate * mean / (np.sqrt(square) + 1e-6)
    return network


def _slopes(network: Network, inputs: Array, edges: Array) -> tuple[Array, Array]:
    units, arguments = network.forward(inputs)
    errors = arguments - arguments.clip(edges[:, 0], edges[:, 1])
    inner = errors[:, None] * network.output[:-1] * units * (1 - units)
    return inputs.T @ inner, np.append(errors @ units, errors.sum())
