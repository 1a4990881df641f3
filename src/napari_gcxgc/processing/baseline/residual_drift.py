"""The baseline's residual drift within a modulation, measured between the peaks."""

import numpy as np

from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.numerics.compiling import kernel
from napari_gcxgc.processing.blocks import least_of_three
from napari_gcxgc.processing.noise import scatter_below
from napari_gcxgc.processing.sampling import Sampling
from napari_gcxgc.processing.smoothing import blur_pair

# A part counts for nothing from this many deviations on.
_TUKEY_DEVIATIONS = 3.5
# The σ of each pass's mean as a share of the window, and how many times wider its limit is.
_PASSES = ((2 / 3, 2.0), (1 / 3, 1.4), (1 / 4, 1.0))
# Under a peak the coarser estimate stands in, with the weight of this share of quiet parts.
_PRIOR = 0.05
# Beside a tall part, a tail of this share of its height may hide in the noise.
_TAIL_SHARE = 0.1


def residual_drift(
    residual: Floats, noise: Floats, sampling: Sampling, window: float, tail_scans: float
) -> Floats:
    """Return a running mean of the quiet scans that follows nothing narrower than `window` scans.

    It is a normalised convolution (Knutsson and Westin 1993), from coarse to fine. A part of a
    modulation counts by Tukey's biweight, so nothing hangs on a decision of what is a peak.
    `noise` has one value a modulation, and `tail_scans` is the time constant of hidden tails.
    """
    means, parts = sampling.means(residual), sampling.parts
    counted, means = ~np.isnan(means), np.nan_to_num(means)
    part_scans = sampling.period / parts
    scatter = scatter_below(np.minimum(means, 0) ** 2, means < 0, parts)
    limit = np.repeat(_TUKEY_DEVIATIONS * np.maximum(scatter, noise / np.sqrt(part_scans)), parts)
    level = np.zeros(means.size)
    tail = _TAIL_SHARE * np.maximum(means - limit, 0)
    _exponential_envelope(tail, np.exp(-part_scans / tail_scans))
    clear = counted / (1 + (_TUKEY_DEVIATIONS * tail / limit) ** 2)
    for share, slack in _PASSES:
        z = np.minimum(np.abs(means - level) / (slack * limit), 1)
        # The parts beside a peak hold its faint flanks.
        weight = least_of_three((1 - z * z) ** 2) * clear
        total = weight * means
        blur_pair(total, weight, max(share * window / part_scans, 1.0))
        level = (total + _PRIOR * level) / (weight + _PRIOR)
    return sampling.per_scan(level)


@kernel
def _exponential_envelope(tail: Floats, decay: float) -> None:
    """Let each value fall off exponentially to both sides, where nothing higher stands."""
    for part in range(1, tail.size):
        tail[part] = max(tail[part], decay * tail[part - 1])
    for part in range(tail.size - 2, -1, -1):
        tail[part] = max(tail[part], decay * tail[part + 1])
