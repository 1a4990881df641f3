"""Giving a long first-dimension tail back to its peak, where a smaller peak rides on it.

The soft watershed gives a rider all that lies downhill of it, and so the rest of the tail. Where a
tail has fallen steadily up to the rider, it is continued as h·λᵏ: the exponential skim of 1D
integrators.
"""

import numpy as np

from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.peaks.integration import Slices

_LONGEST_TAIL_MODULATIONS = 48
_FITTED_MODULATIONS = 3
# The fit begins at least this many modulations after the apex.
_TAIL_START = 3
# A tail counts in part from the first of these values, and whole from the second: its ratio λ
# from one modulation to the next, and the scatter of its logarithm about the fit.
_SLOW_RATIOS, _STEADY_SCATTERS = (0.5, 0.75), (0.1, 0.04)
_SLOWEST_RATIO = 0.92
# A rider is at most this share as high as the tail's peak, and keeps this share of each slice.
_TALLEST_RIDER, _LEAST_KEPT = 0.5, 0.1


def skim_tails(slices: Slices, smoothed: Floats, period_scans: float) -> Slices:
    """Return the slices with each steady tail continued under the peaks that ride on it."""
    ridge, top_height = _ridges(slices, smoothed, period_scans)
    last = np.argmin(ridge >= 0, axis=1) - 1
    owners = np.flatnonzero(last >= _TAIL_START + _FITTED_MODULATIONS)
    # The last slice already holds the rider's flank, and is left out.
    steps = np.arange(-_FITTED_MODULATIONS, 0)
    fitted = ridge[owners[:, None], last[owners, None] + steps]
    logs, centred = np.log(slices.height[fitted]), steps - steps.mean()
    slope = logs @ centred / (centred @ centred)
    scatter = np.std(logs - slope[:, None] * centred, axis=1)
    trust = np.interp(np.exp(slope), _SLOW_RATIOS, (0, 1)) * (slope < 0)
    trust *= np.interp(scatter, _STEADY_SCATTERS[::-1], (1, 0))

    area, height, skimmed = slices.area.copy(), slices.height.copy(), []
    for row in np.flatnonzero(trust > 0):
        owner, tail = owners[row], fitted[row]
        ratio = min(np.exp(slope[row]), _SLOWEST_RATIO)
        pace = (slices.apex[tail[-1]] - slices.apex[tail[0]]) / (_FITTED_MODULATIONS - 1)
        place, width = slices.apex[tail[-1]], np.mean(slices.area[tail] / slices.height[tail])
        expected = trust[row] * np.exp(logs[row].mean() + slope[row] * centred[-1])
        for _ in range(_LONGEST_TAIL_MODULATIONS):
            place, expected = place + pace, expected * ratio
            near = np.arange(*np.searchsorted(slices.apex, place + np.array([-3, 3]) * width))
            near = near[(slices.start[near] <= place) & (place <= slices.end[near])]
            riders = near[top_height[slices.peak[near]] < _TALLEST_RIDER * top_height[owner]]
            held = slices.area[near[slices.peak[near] == owner]].sum()
            if not (riders.size or held):
                break
            if riders.size and expected * width > held:
                rider = riders[area[riders].argmax()]
                share = min((expected * width - held) / area[rider], 1 - _LEAST_KEPT)
                skimmed.append((rider, owner, share * height[rider], share * area[rider]))
                # The more of the slice is tail, the better its apex shows how the tail bends.
                aside = slices.apex[rider] - place
                place += share * aside * np.exp(-((2 * aside / width) ** 2))
                area[rider] *= 1 - share
                if height[rider] < top_height[slices.peak[rider]]:
                    height[rider] *= 1 - share
    if not skimmed:
        return slices
    rider, owner, own_height, own_area = map(np.array, zip(*skimmed, strict=True))
    added = slices.take(rider)._replace(height=own_height, area=own_area, peak=owner)
    kept = slices._replace(height=height, area=area)
    both = Slices._make(map(np.concatenate, zip(kept, added, strict=True)))
    return both.take(np.argsort(both.apex, kind="stable"))


def _ridges(slices: Slices, smoothed: Floats, period_scans: float) -> tuple[Ints, Floats]:
    """Return each peak's own slice in each modulation from its apex on, or -1; and its height."""
    rising, top = np.argsort(slices.height, kind="stable"), slices.tops
    after = np.rint((slices.apex - slices.apex[top][slices.peak]) / period_scans).astype(np.int64)
    rising = rising[((after >= 0) & (after < _LONGEST_TAIL_MODULATIONS))[rising]]
    ridge = np.full((top.size, _LONGEST_TAIL_MODULATIONS + 1), -1)
    ridge[slices.peak[rising], after[rising]] = rising
    is_own = slices.height > smoothed[np.rint(slices.apex).astype(np.int64)] / 2
    # Where the ridge has gone to a rider, what is left of the peak is a far lower crumb.
    height, goes_on = slices.height[ridge], is_own[ridge]
    goes_on[:, _TAIL_START + 1 :] &= (height[:, 1:] > _SLOW_RATIOS[0] / 2 * height[:, :-1])[
        :, _TAIL_START:
    ]
    return np.where(goes_on, ridge, -1), slices.height[top]
