"""Runs saved as arrays: NumPy's .npy and MATLAB's .mat."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_gcxgc.io.runs.libraries import reading_as
from napari_gcxgc.io.runs.mat_check import require_real_numbers
from napari_gcxgc.io.runs.recording import MAX_SCANS, Recording
from napari_gcxgc.io.runs.tables import Table, looks_like_chromatogram, run_from_table
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.run import Run

_LEAST_VALUES = 32
_MOST_LIST_COLUMNS = 7
_NUMERIC_CLASSES = {"double", "single", *(f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64))}
_GLANCED_VALUES = 4_000_000


def recognises(path: Path) -> bool:
    """Take a .mat file with a long array, and an .npy file that does not look like a picture."""
    if path.suffix.lower() == ".mat":
        return bool(_mat_variables(path))
    array = _mapped_npy(path)
    if array.dtype.itemsize < 4 or array.size > MAX_SCANS:
        return False
    array = _as_table(array)
    head = array[: _GLANCED_VALUES // array.shape[1]]
    return looks_like_chromatogram(Table.of(head.astype(np.float64)))


def read_run(recording: Recording, progress: Progress) -> Run:
    """Read a signal, columns of time and signal, or a folded matrix."""
    is_mat = recording.path.suffix.lower() == ".mat"
    recording.metadata["format"] = "MATLAB" if is_mat else "NumPy"
    if is_mat:
        array = _mat_array(recording)
    else:
        array = _mapped_npy(recording.path)
        _require_size(array.shape)
    return run_from_table(Table.of(np.array(_as_table(array), dtype=np.float64)), recording)


def _as_table(array: np.ndarray) -> np.ndarray:
    if array.dtype.kind not in "iuf":
        raise GcxgcError(f"holds {array.dtype} values, not real numbers.")
    array = np.squeeze(array)
    if array.ndim not in (1, 2) or not array.size:
        raise GcxgcError(f"has the shape {array.shape}; a run is a list or a matrix.")
    if array.ndim == 1:
        return array[:, None]
    return array.T if array.shape[0] <= _MOST_LIST_COLUMNS else array


def _require_size(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > MAX_SCANS:
        raise GcxgcError(f"claims {math.prod(shape):,} values; the limit is {MAX_SCANS:,}.")


def _mapped_npy(path: Path) -> np.ndarray:
    # Mapping never unpickles, and fails at once if the header claims more than the file has.
    with reading_as("a NumPy array of numbers"):
        return np.lib.format.open_memmap(path, mode="r")


def _mat_variables(path: Path) -> dict[str, tuple[int, ...]]:
    from scipy.io import whosmat

    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3":
            raise GcxgcError("is a MATLAB 7.3 file. Save it again with save(..., '-v7').")
    with reading_as("a MATLAB file"):
        return {
            name: shape
            for name, shape, kind in whosmat(path, appendmat=False)
            if kind in _NUMERIC_CLASSES and math.prod(shape) >= _LEAST_VALUES
        }


def _mat_array(recording: Recording) -> np.ndarray:
    from scipy.io import loadmat

    shapes = _mat_variables(recording.path)
    if not shapes:
        raise GcxgcError("has no long numeric variable. Structs and cells are not looked into.")
    name = list(shapes)[recording.choose_signal(list(shapes), "variable")]
    _require_size(shapes[name])
    with reading_as("a MATLAB file"):
        require_real_numbers(recording.path, name)
        array = loadmat(recording.path, appendmat=False, variable_names=[name])[name]
    # The name has done its job, and must not be taken for a column's.
    recording.settings = replace(recording.settings, signal=None)
    return np.asarray(array)
