"""Where labels go on a picture so that each can be read and traced to its point."""

from collections.abc import Container, Sequence

import numpy as np

from napari_gcxgc.model.arrays import Bools, Floats

_CELL_PX = 3
_APEX_PX = 5
PADDING_PX = 3
_GAPS_PX = (9, 22, 36)
MOST_TRIED = 250
# Labels may take this share of the map, and a short one counts as this large for its line.
_MOST_OF_CANVAS, _LEAST_LABEL_PX2 = 0.1, 1200
# On a crowded map there is no room between the apexes, so the first few labels may cover some.
_ALWAYS_PLACED = 12


def place_labels(
    points_px: Floats,
    sizes_px: Floats,
    apexes_px: Floats,
    canvas_px: Sequence[int],
    centred: Container[int] = (),
) -> dict[int, Floats]:
    """Return, for the labels that fit, the top left corner relative to their point.

    All is in (y, x). Earlier labels choose first. None touches another or leaves the canvas.
    The `centred` ones name an area, and lie on their point if there is room.
    """
    shape = tuple(np.array(canvas_px) // _CELL_PX + 1)
    labelled, marked = np.zeros((2, *shape), dtype=bool)
    reach = np.arange(-_APEX_PX, _APEX_PX + 1, _CELL_PX)
    y, x = apexes_px[on_canvas(apexes_px, canvas_px)].T
    rows = ((y[:, None] + reach) // _CELL_PX).astype(int).clip(0, shape[0] - 1)
    columns = ((x[:, None] + reach) // _CELL_PX).astype(int).clip(0, shape[1] - 1)
    marked[rows[:, :, None], columns[:, None, :]] = True
    placed: dict[int, Floats] = {}
    room_px2 = _MOST_OF_CANVAS * canvas_px[0] * canvas_px[1]
    for index in np.flatnonzero(on_canvas(points_px, canvas_px))[:MOST_TRIED]:
        point, size = points_px[index], sizes_px[index]
        offsets = np.vstack([-size / 2, _offsets(*size)]) if index in centred else _offsets(*size)
        corners = np.clip(point + offsets, 0, np.maximum(canvas_px - size, 0))
        ends = np.clip(point, corners, corners + size)
        cells = _cells(corners, corners + size)
        leaders = _cells(np.minimum(point, ends), np.maximum(point, ends))
        # A line that passed under another label would seem to end there.
        free = [
            i
            for i, (box, leader) in enumerate(zip(cells, leaders, strict=True))
            if not (labelled[box].any() or labelled[leader].any())
        ]
        fallback = free[0] if free and len(placed) < _ALWAYS_PLACED else None
        chosen = next((i for i in free if index in centred or not marked[cells[i]].any()), fallback)
        if chosen is not None:
            labelled[cells[chosen]] = labelled[leaders[chosen]] = True
            placed[int(index)] = corners[chosen] - point
            room_px2 -= 0 if index in centred else max(size.prod(), _LEAST_LABEL_PX2)
            if room_px2 < 0:
                break
    return placed


def _cells(lows_px: Floats, highs_px: Floats) -> list[tuple[slice, slice]]:
    firsts, lasts = (np.floor_divide(px, _CELL_PX).astype(int) for px in (lows_px, highs_px))
    return [np.s_[a : c + 1, b : d + 1] for a, b, c, d in np.hstack([firsts, lasts]).tolist()]


def on_canvas(points_px: Floats, canvas_px: Sequence[int]) -> Bools:
    return np.asarray(((points_px >= 0) & (points_px <= canvas_px)).all(axis=1))


def _offsets(height: float, width: float) -> Floats:
    """Above and below, centred or to either side, ever further away; then right and left."""
    offsets = [
        (top, left)
        for gap in _GAPS_PX
        for left in (-width / 2, -PADDING_PX, PADDING_PX - width)
        for top in (-gap - height, gap)
    ]
    return np.array([*offsets, (-height / 2, _GAPS_PX[0]), (-height / 2, -_GAPS_PX[0] - width)])
