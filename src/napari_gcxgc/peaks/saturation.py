"""Whether the detector has topped out, in the total signal or in one ion."""

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.run import Run

SATURATING_SHARE = 0.6
"""A total ion current tops out at another level for each compound, from this share of the top."""

# A top is flat if, above a share of the height, it has this share of its width and these scans.
# A Gaussian has 0.16 and 0.49.
_FLAT_TOPS, _WIDTH_LEVEL = ((0.97, 0.42, 3), (0.75, 0.72, 8)), 0.3
# Under this S/N, noise can make a top seem flat.
_LEAST_CEILING_SNR = 50
# An ion tops out only above this share of the run's highest. So many equal scans are clipped.
_NEAR_CEILING, _CLIPPED_SCANS = 0.75, 2
# Ions under this share of the base ion are weaker. Their flanks lie between these shares.
_WEAKER_SHARE, _FLANK_SHARES = 0.6, (0.05, 0.5)
# An ion is bent down if its share of the apex is this much under its share of both flanks.
_BENT_SHARE = 0.85


def scans_at_ceiling(
    signal: Floats, floor: Floats, noise: Floats, excluded: Bools | None, one_level: bool = False
) -> Ints:
    """Return the scans at which the signal has topped out, if it does anywhere.

    It has done so if some slice stays near the run's highest level for much of its width: clipped,
    or flat and ragged as a total ion current is. Then other compounds may top out lower, unless
    `one_level` is assumed, as release 0.2 did.
    """
    raw = signal if excluded is None else np.where(excluded, -np.inf, signal)
    top = int(raw.argmax())
    base, room = floor[top], raw[top] - floor[top]
    if room > _LEAST_CEILING_SNR * noise[top]:
        wide = np.flatnonzero(raw > base + _WIDTH_LEVEL * room)
        slice_of = np.cumsum(np.diff(wide, prepend=-2) > 1) - 1
        for level, least_share, fewest_scans in _FLAT_TOPS:
            is_high = raw[wide] > base + level * room
            high = np.bincount(slice_of, is_high)
            if ((high >= fewest_scans) & (high > least_share * np.bincount(slice_of))).any():
                if one_level or level == _FLAT_TOPS[0][0]:
                    return wide[is_high]
                return wide[raw[wide] > base + SATURATING_SHARE * room]
    return np.empty(0, dtype=np.int64)


def apex_ions(run: Run, start_s: float, apex_s: float, end_s: float) -> tuple[float, float, bool]:
    """Return a slice's base ion, that ion's highest raw intensity, and whether it tops out.

    The base ion is the strongest above the slice's ends. An ion tops out if it is clipped, or
    falls behind the weaker ions at the apex. A neighbour would do that on one flank only.
    """
    clock = run.clock
    first, apex, last = np.searchsorted(
        clock.scan_times_s, np.array([start_s, apex_s, end_s]) - clock.interval_s / 2
    ).clip(0, run.times.size - 1)
    block, apex = run.spectra(first, last + 1), min(max(apex - first, 0), last - first)
    if run.channels is None or not block.size:
        return np.nan, 0.0, False
    above = block - np.minimum(block[0], block[-1]) * (len(block) > 2)
    top = above[max(apex - 1, 0) : apex + 2].mean(axis=0)
    base = int(top.argmax())
    ion, highest = above[:, base], float(block[:, base].max())
    tops_out = np.count_nonzero(block[:, base] == highest) >= _CLIPPED_SCANS
    weaker = above[:, top < _WEAKER_SHARE * top[base]].sum(axis=1)
    apex = int(weaker.argmax())
    on_flank = (weaker > _FLANK_SHARES[0] * weaker[apex]) & (
        weaker < _FLANK_SHARES[1] * weaker[apex]
    )
    flanks = [on_flank & side for side in (np.arange(ion.size) < apex, np.arange(ion.size) > apex)]
    if all(flank.any() for flank in flanks):
        least_ratio = min(ion[flank].sum() / weaker[flank].sum() for flank in flanks)
        tops_out |= ion[apex] < _BENT_SHARE * least_ratio * weaker[apex]
    return float(run.channels[base]), highest, bool(tops_out)


def has_saturated_ion(highest: Floats, tops_out: Bools) -> Bools:
    """Tell which of the ions that seem to top out do so near the run's highest intensity."""
    return tops_out & (highest >= _NEAR_CEILING * highest.max(initial=0))
