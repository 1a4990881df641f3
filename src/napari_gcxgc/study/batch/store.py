"""The raw files of a study, and the measurements kept of them in its folder."""

import hashlib
import re
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

from napari_gcxgc.io.stored.archive import read_archive, write_archive
from napari_gcxgc.io.stored.fingerprint import fingerprint
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.registration.peak_list import PeakList
from napari_gcxgc.study.batch.measuring import Measurement, PackedSpectra, Signal

MEASUREMENTS = "runs"
_OWN_NAME = re.compile(r"[0-9a-f]{24}\.npz")

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class RawFile:
    """A file or vendor folder as it was when it was measured.

    Attributes
    ----------
    stamp
        Its size and times. While they hold, its content need not be read again.
    relative_path
        Seen from the study's folder, for when the two have moved together.
    """

    path: str
    stamp: tuple[int, ...]
    fingerprint: str
    relative_path: str = ""

    @classmethod
    def of(cls, path: Path, known: "RawFile | None" = None) -> "RawFile":
        """Describe a file as it is now."""
        if not path.exists():
            raise GcxgcError(f"{path}: does not exist.")
        status = path.stat()
        stamp = () if path.is_dir() else (status.st_size, status.st_mtime_ns, status.st_ctime_ns)
        if known and stamp and stamp == known.stamp:
            return cls(str(path), stamp, known.fingerprint)
        return cls(str(path), stamp, fingerprint(path))

    def is_unchanged(self) -> bool:
        return self.of(Path(self.path), self).fingerprint == self.fingerprint

    def require_unchanged(self) -> None:
        if not self.is_unchanged():
            raise GcxgcError(f"{self.path}: has changed since the study was run. Run it again.")


@dataclass(frozen=True)
class Failure:
    """A run that is not in the table, and why."""

    path: str
    message: str


def is_measurement(name: str) -> bool:
    """Tell whether a file in the study's folder of measurements is named like one."""
    return bool(_OWN_NAME.fullmatch(name))


def _file(folder: Path, name: str) -> Path:
    if not is_measurement(name):
        raise GcxgcError(f"{folder}: the study is damaged; it names the measurement {name!r}.")
    return folder / MEASUREMENTS / name


def fit_name(measurement: str) -> str:
    """Return the name under which a run's fit of the study's compounds is kept."""
    return hashlib.sha256(f"fit of {measurement}".encode()).hexdigest()[:24] + ".npz"


def save_measurement(folder: Path, name: str, measurement: object) -> None:
    file = _file(folder, name)
    try:
        file.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise GcxgcError(f"{folder}: cannot be written ({error.strerror}).") from error
    write_archive(measurement, file, "measurement", compress=False)


def load_measurement(folder: Path, name: str) -> Measurement:
    return load_result(folder, name, Measurement)


def load_result(folder: Path, name: str, kind: type[_Result]) -> _Result:
    return read_archive(_file(folder, name), kind, "measurement")


def load_peaks(folder: Path, name: str) -> tuple[PeakList, Signal, PackedSpectra | None]:
    """Return the parts of a measurement that found a period."""
    measurement = load_measurement(folder, name)
    if measurement.peaks is None or measurement.signal is None:
        raise GcxgcError(f"{_file(folder, name)}: holds no peaks. Run the study again.")
    return measurement.peaks, measurement.signal, measurement.spectra


def discard_measurement(folder: Path, name: str) -> None:
    _file(folder, name).unlink(missing_ok=True)
