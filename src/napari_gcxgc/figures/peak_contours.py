"""The smooth contour that holds most of a peak's volume.

Each peak's own signal is put on a small grid, which is centred on the peak, sheared along its
drift and scaled by its standard deviations. The contour is the level above which `HELD_SHARE` of
that signal lies, traced along rays from the centre. So a faint wing, however long, is left out.
"""

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.chromatogram import retention_times
from napari_gcxgc.model.peaks import Peaks
from napari_gcxgc.peaks.outlines import Outlines

HELD_SHARE = 0.9

_CELLS, _STEPS_A_RAY = 31, 16
# The more outlines there are, the fewer corners each can have and still be drawn quickly.
_RAYS, _RAYS_IN_ALL = (20, 120), 24_000
_SMOOTHED_TURNS = 0.03
_REACH_SD = 3.6
# The map blends neighbouring modulations about as much.
_BLUR_MODULATIONS = 0.45
_GRID_SD = np.linspace(-_REACH_SD, _REACH_SD, _CELLS)
_CELL_SD = _GRID_SD[1] - _GRID_SD[0]


def peak_contours(peaks: Peaks, stretches: Outlines, is_wanted: Bools) -> Floats:
    """Return peaks × corners × (rt1_min, rt2_s), closed. `rt2_s` goes on across the fold's edge."""
    if not is_wanted.any():
        return np.empty((0, 2, 2))
    slices, apex_s = _Slices(peaks, stretches, is_wanted), peaks.apex_s[is_wanted]
    rows, count, period_s = slices.rows, apex_s.size, peaks.period_s
    column = np.rint(((slices.start_s + slices.end_s) / 2 - apex_s[rows]) / period_s)
    level_s = apex_s[rows] + column * period_s

    edges_s = np.linspace(slices.start_s, slices.end_s, _CELLS + 1, axis=1)
    areas = slices.areas(edges_s) + 1e-300
    totals = np.bincount(rows, areas.sum(axis=1), count).clip(1e-300)

    def mean(values: Floats) -> Floats:
        return np.bincount(rows, (areas * values).sum(axis=1), count) / totals

    across, up_s = column[:, None], (edges_s[:, 1:] + edges_s[:, :-1]) / 2 - level_s[:, None]
    centre, centre_s = mean(across), mean(up_s)
    across, up_s = across - centre[rows, None], up_s - centre_s[rows, None]
    sd = np.sqrt(mean(across**2) + _BLUR_MODULATIONS**2)
    drift_s = mean(across * up_s) / sd**2
    ridge_s = drift_s[rows, None] * across
    sd_s = np.sqrt(mean((up_s - ridge_s) ** 2) + peaks.trace.interval_s**2 / 12)

    edges_sd = np.append(_GRID_SD, _REACH_SD + _CELL_SD) - _CELL_SD / 2
    areas = slices.areas(
        (level_s + centre_s[rows])[:, None] + ridge_s + np.outer(sd_s[rows], edges_sd)
    )
    blur_sd = np.maximum(_BLUR_MODULATIONS / sd, _CELL_SD)[rows, None]
    spread = np.exp(-0.5 * ((_GRID_SD - across / sd[rows, None]) / blur_sd) ** 2)
    cells = (rows[:, None] * _CELLS + np.arange(_CELLS)).ravel()
    grids = [np.bincount(cells, (areas * s[:, None]).ravel(), count * _CELLS) for s in spread.T]
    angles = np.linspace(0, 2 * np.pi, np.clip(_RAYS_IN_ALL // count, *_RAYS), endpoint=False)
    radii = _radii(
        np.array(grids, dtype=float).reshape(_CELLS, count, _CELLS).transpose(1, 0, 2), angles
    )

    across = radii * np.cos(angles) * sd[:, None]
    up_s = radii * np.sin(angles) * sd_s[:, None] + drift_s[:, None] * across
    rt1_min, rt2_s = retention_times(apex_s, period_s, peaks.phase_s)
    corners = np.stack([(across.T + centre) * period_s / 60 + rt1_min, up_s.T + centre_s + rt2_s]).T
    return np.concatenate([corners, corners[:, :1]], axis=1)


class _Slices:
    """Each peak's own signal in each modulation.

    That is the signal within its outline. Deconvolved compounds share their scans, so for them it
    is a Gaussian of each slice's height and area.
    """

    def __init__(self, peaks: Peaks, stretches: Outlines, is_wanted: Bools) -> None:
        self._trace, is_fitted = peaks.trace, np.isin(peaks.ids, list(peaks.deconvolved))
        self._running = np.cumsum(peaks.trace.corrected)
        self._fitted = fitted = peaks.members.take((is_wanted & is_fitted)[peaks.member_rows])
        own = (is_wanted & ~is_fitted)[stretches.rows]
        ids = np.append(peaks.ids[stretches.rows[own]], fitted.peak_id)
        self.rows: Ints = peaks.ids[is_wanted].searchsorted(ids)
        self.start_s = np.append(stretches.start_s[own], fitted.start_s)
        self.end_s = np.append(stretches.end_s[own], fitted.end_s)

    def areas(self, edges_s: Floats) -> Floats:
        """Return the areas between times, which are given as slices × edges."""
        from scipy.special import ndtr

        trace, fitted = self._trace, self._fitted
        edges_s = edges_s.clip(self.start_s[:, None], self.end_s[:, None])
        own_s, fitted_s = np.split(edges_s, [len(edges_s) - len(fitted)])
        sd_s = fitted.area / (fitted.height.clip(1e-300) * np.sqrt(2 * np.pi))
        z = (fitted_s.T - fitted.apex_s) / sd_s.clip(trace.interval_s / 2)
        own = (
            np.interp(own_s - trace.interval_s / 2, trace.times_s, self._running) * trace.interval_s
        )
        return np.diff(np.concatenate([own, (ndtr(z) * fitted.area).T])).clip(0)


def _radii(grids: Floats, angles: Floats) -> Floats:
    """Return peaks × rays: how many standard deviations out each grid falls below its level."""
    from scipy.ndimage import gaussian_filter1d, map_coordinates

    grids = gaussian_filter1d(grids, 0.7, axis=2, mode="constant")
    peaks, flat = np.arange(len(grids)), grids.reshape(len(grids), -1)
    falling = -np.sort(-flat)
    held = np.cumsum(falling, axis=1)
    levels = falling[peaks, (held >= HELD_SHARE * held[:, -1:]).argmax(axis=1)]

    steps_sd = np.linspace(0, _REACH_SD, _STEPS_A_RAY)
    rays = np.multiply.outer([np.cos(angles), np.sin(angles)], steps_sd)
    places = (rays + _REACH_SD) / _CELL_SD
    above = np.array([map_coordinates(grid, places, order=1) for grid in grids])
    above -= levels[:, None, None]
    last = (_STEPS_A_RAY - 1 - (above[..., ::-1] > 0).argmax(axis=2)).clip(max=_STEPS_A_RAY - 2)
    inner, outer = (np.take_along_axis(above, last[..., None] + i, 2)[..., 0] for i in (0, 1))
    radii = (last + (inner / (inner - outer).clip(1e-300)).clip(0, 1)) * steps_sd[1]
    radii[(above <= 0).all(axis=2)] = steps_sd[1]
    return gaussian_filter1d(radii, _SMOOTHED_TURNS * angles.size, axis=1, mode="wrap")
