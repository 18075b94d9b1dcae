"""Whole points whose total comes closest to the reference model."""

import numpy as np

from brp_gable.arrays import Flags, Floats

MOST_POINTS = 5
_SCALES = np.linspace(1, MOST_POINTS + 2, 40)  # Points for the largest coefficient, before the cap.
_NEXT_TO_NOTHING = 0.002  # What smaller numbers may lose of the explained sum of squares.


def whole_points(gram: Floats, products: Floats, coefficients: Floats, kept: Flags) -> Floats:
    """Each has its coefficient's sign, or is 0 unless it must be `kept`."""
    signs = np.sign(coefficients)
    gram, products, least = gram * np.outer(signs, signs), products * signs, kept.astype(np.float64)
    moves = np.concatenate([np.zeros((1, len(signs))), np.eye(len(signs)), -np.eye(len(signs))])

    def explained(points: Floats) -> Floats:
        variance = np.einsum("ij,ij->i", points @ gram, points)
        return np.asarray(np.maximum(points @ products, 0) ** 2 / np.maximum(variance, 1e-300))

    def climbed(points: Floats) -> Floats:
        while True:
            near = np.clip(points + moves, least, MOST_POINTS)
            gains = explained(near)
            if gains.max() <= gains[0] * (1 + 1e-9):
                return np.asarray(near[0])
            points = near[gains.argmax()]

    sizes = np.abs(coefficients) / np.abs(coefficients).max()
    starts = np.unique(np.clip(np.rint(_SCALES[:, None] * sizes), least, MOST_POINTS), axis=0)
    found = np.array([climbed(start) for start in starts])
    good = found[explained(found) >= (1 - _NEXT_TO_NOTHING) * explained(found).max()]
    return np.asarray(signs * good[good.sum(axis=1).argmin()])
