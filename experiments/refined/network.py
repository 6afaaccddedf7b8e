"""Fitting a Correction by Adam. It is three small layers, too little to take on a framework for."""

from collections.abc import Callable

import numpy as np

from labsim.analytic.refined.correction import Correction
from labsim.analytic.refined.features import Features
from labsim.model.tables import Floats, Ints

# From the corrections of some rows (a row a quantity), and those rows: the slope of the loss in each.
Gradient = Callable[[Floats, Ints], Floats]

_BATCH = 256
_RATE, _DECAY = 4e-3, 0.15


def fit(
    features: list[Features],
    weights: Floats,
    gradient: Gradient,
    *,
    quantities: int,
    width: int,
    updates: int,
) -> Correction:
    """Fit a network with two hidden layers of `width`, which corrects so many `quantities`.

    The steps of all `features`, in order, are the rows. They are drawn in proportion to `weights`.
    """
    rng = np.random.default_rng(0)
    count = len(features[0].deviations)
    inputs = np.vstack([of_line.inputs() for of_line in features])
    low, high = np.quantile(inputs, [0.0002, 0.9998], axis=0)
    low[:count], high[:count] = np.minimum(low[:count], 0), np.maximum(high[:count], 0)
    inputs = inputs.clip(low, high)
    centre, scale = inputs.mean(axis=0), inputs.std(axis=0) + 0.05
    standard = ((inputs - centre) / scale).astype(np.float32)
    deviations = (inputs[:, :count] / scale[:count] / count).astype(np.float32)

    sizes = [inputs.shape[1], width, width, quantities * count]
    layers = [
        np.vstack([gain * rng.standard_normal((rows, columns)) / np.sqrt(rows), np.zeros(columns)]).astype(
            np.float32
        )
        for rows, columns, gain in zip(sizes, sizes[1:], (0.6, 1.0, 0.0), strict=False)
    ]
    means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    draws = rng.choice(len(inputs), (updates, _BATCH), p=weights / weights.sum())
    for update, rows in enumerate(draws, start=1):
        activations = [standard[rows]]
        for layer in layers[:-1]:
            activations.append(np.tanh(activations[-1] @ layer[:-1] + layer[-1]))
        slopes = (activations[-1] @ layers[-1][:-1] + layers[-1][-1]).reshape(_BATCH, quantities, count)
        batch_deviations = deviations[rows]
        error = gradient((slopes @ batch_deviations[:, :, None])[:, :, 0].T, rows).astype(np.float32)
        back_propagated = (error.T[:, :, None] * batch_deviations[:, None, :]).reshape(_BATCH, -1)
        rate = float(_RATE * min(update / 200, 1) * (1 + np.cos(np.pi * update / updates)) / 2)
        for layer, layer_input, mean, square in list(zip(layers, activations, means, squares, strict=True))[
            ::-1
        ]:
            slope = np.vstack([layer_input.T @ back_propagated, back_propagated.sum(axis=0)])
            if layer is not layers[0]:
                back_propagated = (back_propagated @ layer[:-1].T) * (1 - layer_input * layer_input)
            mean += 0.1 * (slope - mean)
            square += max(0.005, 1 / update) * (slope * slope - square)
            layer -= rate * (mean / (np.sqrt(square) + 1e-8) + _DECAY * layer)

    # Folding the scaling into the layers lets them take the features as they are.
    first, second, third = (layer.astype(np.float64) for layer in layers)
    first[:-1] /= scale[:, None]
    first[-1] -= centre @ first[:-1]
    return Correction(low, high, first, second, third / np.tile(scale[:count] * count, quantities))
