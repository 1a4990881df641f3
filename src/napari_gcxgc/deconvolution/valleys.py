"""Whether a profile is one peak or several with valleys between them."""

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter1d

from napari_gcxgc.deconvolution.layout import Layout
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.numerics.compiling import kernel

# A valley lies this share, and this many standard deviations, below the lower of its two tops.
VALLEY_SHARE, _VALLEY_SIGMAS = 0.15, 4.0
# In second-dimension σ: how far a peak may move from one modulation to the next.
_DRIFT_SIGMAS = 2.0
# In second-dimension σ: how much the profile is smoothed first.
_SMOOTHING_SIGMAS = 0.33


def peak_labels(
    profile: Floats,
    deviation: Floats,
    layout: Layout,
    sigma_scans: float,
    depth: float = VALLEY_SHARE,
) -> Ints:
    """Number the peaks of a profile from 0, the tallest first, and label each scan by its peak.

    `deviation` is the noise of each scan. This is a watershed in which two basins join unless
    the lower top stands out above their saddle (topological persistence), by the share `depth`.
    """
    heights = gaussian_filter1d(
        layout.on_grid(profile), _SMOOTHING_SIGMAS * sigma_scans, axis=1, mode="nearest"
    )
    noise = layout.on_grid(deviation).ravel()
    flat = heights.ravel()
    margin = _VALLEY_SIGMAS * noise
    # Beneath a tall neighbour a profile may have a hole, which must not part it.
    order = np.flatnonzero((noise > 0) & ((flat > 0) | (margin > depth * flat.max())))
    order = order[np.argsort(-flat[order], kind="stable")]
    top = np.full(flat.size, -1)
    is_apex = (heights == maximum_filter1d(heights, 3, axis=1)).ravel()
    _flood(
        flat,
        is_apex,
        margin,
        depth,
        order,
        heights.shape[1],
        round(_DRIFT_SIGMAS * sigma_scans),
        top,
    )
    tops = order[top[order] == order]
    number = np.zeros(flat.size + 1, dtype=np.intp)
    tops = tops[flat[tops] > margin[tops]]
    number[tops] = np.arange(tops.size)
    return number[top].reshape(heights.shape)[layout.modulation, layout.cell]


@kernel
def _flood(
    heights: Floats,
    is_apex: Bools,
    margin: Floats,
    share: float,
    order: Ints,
    rows: int,
    reach: int,
    top: Ints,
) -> None:
    """Set `top` to the cell of each cell's peak. `order` goes through the cells from above."""
    for cell in order:
        top[cell] = own = cell
        position, nearest, highest = cell % rows, rows + 2, -1.0
        for step in range(-1, 2):
            span = max(reach, 1) if step else 1
            for shift in range(max(-span, -position), min(span + 1, rows - position)):
                other = cell + step * rows + shift
                if other == cell or other < 0 or other >= top.size or top[other] < 0:
                    continue
                # Only the apex of a slice reaches far, or paths could step across a valley.
                if abs(shift) > 1 and not (is_apex[cell] or is_apex[other]):
                    continue
                root = top[other]
                while top[root] != root:
                    root = top[root]
                top[other] = root
                if own == cell:
                    own = root
                low, high = (own, root) if heights[own] < heights[root] else (root, own)
                least_drop = max(share * heights[low], margin[low], margin[cell])
                if low != high and heights[low] - heights[cell] <= least_drop:
                    top[low] = own = high
                # A cell goes uphill within its slice, and an apex to what is nearest in the next.
                distance = abs(step) * (1 + abs(shift))
                if distance < nearest or (distance == nearest and heights[other] > highest):
                    top[cell], nearest, highest = root, distance, heights[other]
    for cell in order:
        while top[top[cell]] != top[cell]:
            top[cell] = top[top[cell]]
