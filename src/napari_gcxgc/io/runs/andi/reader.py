"""ANDI-MS (ASTM E2077) and ANDI chromatography (ASTM E1947) files."""

import math
import re
from pathlib import Path

import numpy as np

from napari_gcxgc.io.runs.andi.netcdf_file import NetcdfFile
from napari_gcxgc.io.runs.functions.choice import scans_to_read
from napari_gcxgc.io.runs.recording import Recording, time_unit_in
from napari_gcxgc.io.runs.spectra.points import ANDI_NULL, MAX_POINTS_PER_SCAN, Points
from napari_gcxgc.io.runs.spectra.unit_mass import unit_mass_spectra
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.progress import Progress
from napari_gcxgc.model.run import Run

_METADATA = {
    "title": "experiment_title",
    "sample": "sample_name",
    "operator": "operator_name",
    "detector": "detector_name",
    "ionization": "test_ionization_mode",
    "acquired": "experiment_date_time_stamp",
    "injected": "injection_date_time_stamp",
}
_MS_VARIABLES = ("total_intensity", "intensity_values")
_POINTS_PER_READ = 2**20
_LONGEST_USUAL_RUN_MIN = 360
_CHECKED_SCANS = 20


def recognises(path: Path) -> bool:
    """Take every .cdf, and those other netCDF files that hold a chromatogram."""
    if path.suffix.lower() == ".cdf":
        return True
    with NetcdfFile(path) as file:
        return _has_chromatogram(file)


def read_run(recording: Recording, progress: Progress) -> Run:
    """Read the times and the signal. Spectra stay on disk."""
    with NetcdfFile(recording.path) as file:
        if "library" in file.text("experiment_type").lower():
            raise GcxgcError("is a library of spectra, not a run: it has no retention times.")
        if not _has_chromatogram(file):
            raise GcxgcError(
                "is a netCDF file without a chromatogram: it has no ordinate_values, "
                "total_intensity or intensity_values."
            )
        recording.metadata.update({key: file.text(name) for key, name in _METADATA.items()})
        has_ms = any(file.size(name) for name in _MS_VARIABLES)
        if has_ms and (file.size("scan_acquisition_time") or not file.size("ordinate_values")):
            return _read_ms(file, recording, progress)
        return _read_chromatography(file, recording)


def _has_chromatogram(file: NetcdfFile) -> bool:
    return any(file.size(name) for name in ("ordinate_values", *_MS_VARIABLES))


def _read_chromatography(file: NetcdfFile, recording: Recording) -> Run:
    recording.metadata["format"] = "ANDI chromatography"
    if sum(length > 1 for length in file.shape("ordinate_values")) > 1:
        raise GcxgcError("stores ordinate_values as a table, where ANDI has one signal.")
    signal = file.values("ordinate_values")
    if (signal == ANDI_NULL).all():
        raise GcxgcError("holds no signal: all its ordinate_values are the null value.")
    # A signal that comes nowhere near -9999 does not reach it for single points.
    if (signal[signal < ANDI_NULL / 2] == ANDI_NULL).all():
        signal = _without_nulls(signal)
    times, variable = _without_nulls(file.values("raw_data_retention")), "raw_data_retention"
    if not (np.diff(times) > 0).any():
        times, variable = _regular_times(file, recording, signal.size), "actual_sampling_interval"
    if times.size:
        unit = time_unit_in(file.text("retention_unit") or file.text("retention_units"))
        unit = unit or time_unit_in(file.text("units", variable))
        is_too_long = unit == "min" and times[-1] > _LONGEST_USUAL_RUN_MIN
        if is_too_long and recording.settings.time_unit is None:
            recording.notes.append(
                f"It states minutes, so the run ends after {times[-1] / 60:.1f} hours. If that is "
                "only the unit of its peak table, give --time-unit s."
            )
        if unit is None and recording.settings.time_unit is None:
            unit = "s"
            recording.notes.append(
                "It states no time unit, so its times are read as seconds, the ANDI default. "
                "If they are minutes, give --time-unit min."
            )
        times_s = recording.in_seconds(times, unit)
    else:
        times_s = recording.even_times(signal.size)
    signal_unit = file.text("detector_unit") or file.text("detector_units")
    return recording.finish(times_s, signal, signal_unit=signal_unit)


def _regular_times(file: NetcdfFile, recording: Recording, count: int) -> Floats:
    interval, delay = file.scalar("actual_sampling_interval"), file.scalar("actual_delay_time")
    if not interval > 0:
        return np.empty(0)
    if math.isnan(delay) or delay == ANDI_NULL:
        delay = 0.0
        recording.notes.append("It states no delay, so its first point is put at the injection.")
    return delay + interval * np.arange(count)


def _read_ms(file: NetcdfFile, recording: Recording, progress: Progress) -> Run:
    recording.metadata["format"] = "ANDI-MS"
    times = _without_nulls(file.values("scan_acquisition_time"))
    signal = _without_nulls(file.values("total_intensity"))
    scans = times.size or signal.size or file.size("point_count") or file.size("scan_index")
    if np.isfinite(times).any() and (times.any() or scans == 1):
        unit = time_unit_in(file.text("units", "scan_acquisition_time"))
        times_s = recording.in_seconds(times, unit or "s")
    else:
        times_s = recording.even_times(scans)

    points = _points(file, recording, scans)
    if points is not None:
        is_missing = np.isnan(signal)
        if signal.size != scans or not signal[~is_missing].any():
            signal = points.sums(progress)
        elif _lacks_ions(signal, points):
            recording.notes.append(
                "Its total_intensity is zero or negative for scans that hold ions, so the TIC is "
                "summed from the spectra."
            )
            signal = points.sums(progress)
        elif is_missing.any():
            signal = np.where(is_missing, points.sums(progress), signal)
    elif not signal.size:
        raise GcxgcError("has neither a total_intensity nor spectra that could be summed.")
    ions = np.zeros(signal.size, np.int32) if points is None else points.count
    kept = scans_to_read(recording, times_s, signal, ions)
    source = None
    if points is not None and (points := points.of_scans(kept)).total:
        source = unit_mass_spectra(points, file.raw, recording, _stated_range(file))
    signal_unit = file.text("units", "total_intensity")
    is_arbitrary = "arbitrary" in signal_unit.lower()
    return recording.finish(
        times_s[kept], signal[kept], source, signal_unit="" if is_arbitrary else signal_unit
    )


def _lacks_ions(total: Floats, points: Points) -> bool:
    """Tell from a few scans whether a stored TIC stops early, or has overflowed."""
    suspect = np.flatnonzero((total <= 0) & (points.count > 0))
    for scan in suspect[:: 1 + suspect.size // _CHECKED_SCANS].tolist():
        intensity = points.block(scan, scan + 1).intensity
        if intensity.sum() > max(1, 0.5 * np.abs(intensity).sum()):
            return True
    return False


def _points(file: NetcdfFile, recording: Recording, scans: int) -> Points | None:
    stored, masses = file.size("intensity_values"), file.size("mass_values")
    if not stored or not scans:
        return None
    if masses != stored:
        recording.notes.append(
            f"It has {masses:,} mass_values for {stored:,} intensity_values, "
            "so its spectra cannot be used."
        )
        return None
    first, count = (_per_scan(file, name, scans) for name in ("scan_index", "point_count"))
    flags = _per_scan(file, "flag_count", scans)
    flags = np.zeros(scans, np.int64) if flags is None else np.maximum(flags, 0)
    if first is None and count is None:
        first = _starts_from_masses(file, scans, stored)
        if first is None:
            recording.notes.append(
                "It has neither scan_index nor point_count, so its spectra cannot be used."
            )
            return None
    if first is None:
        assert count is not None
        # Flagged points, where there are any, follow each scan.
        lengths = count + flags if (count + flags).sum() <= stored else count
        first = np.cumsum(lengths) - lengths
    else:
        first = _repaired_starts(first, count, stored)
    if count is None:
        count = np.diff(first, append=stored)
        count = np.where(flags <= count, count - flags, count)
    _check_scans(first, count, stored)
    if not count.any():
        return None
    columns = file.column("mass_values"), file.column("intensity_values")
    is_profile = re.search("continuum|profile", file.text("experiment_type"), re.I) is not None
    return Points(recording.path.name, *columns, first, count, is_profile)


def _per_scan(file: NetcdfFile, name: str, scans: int) -> Ints | None:
    values = file.values(name)
    if not values.size or not (values >= 0).any():
        return None
    if values.size != scans:
        raise GcxgcError(f"has {values.size:,} values of {name} for {scans:,} scans.")
    values[np.isnan(values)] = -1
    return np.clip(values, -(2**53), 2**53, out=values).astype(np.int64)


def _repaired_starts(first: Ints, count: Ints | None, stored: int) -> Ints:
    if count is not None and not count.all():
        # The index of an empty scan is often junk; put it where the scan before ends.
        before = np.maximum.accumulate(np.where(count != 0, np.arange(count.size), 0))
        start = np.where((before == 0) & (count[0] == 0), 0, first[before] + count[before])
        first = np.where(count != 0, first, start)
    if stored >= 2**31:
        # A 32-bit scan_index wraps round.
        first = np.cumsum(np.diff(first, prepend=0) % 2**32)
    if count is not None and first[-1] + count[-1] == stored + 1 and first[count != 0].min() == 1:
        first = np.maximum(first - 1, 0)  # Counted from 1, as MATLAB and R do.
    return first


def _check_scans(first: Ints, count: Ints, stored: int) -> None:
    end = first + count
    following = np.append(first[1:], stored)
    faults = (
        ((first < 0) | (count < 0) | (end > stored), f"lies outside the {stored:,} stored points"),
        (end > following, "overlaps the next"),
        (following - first > MAX_POINTS_PER_SCAN, f"has over {MAX_POINTS_PER_SCAN:,} points"),
    )
    for is_faulty, fault in faults:
        if is_faulty.any():
            scan = int(is_faulty.argmax())
            raise GcxgcError(
                f"is damaged: scan {scan + 1} (scan_index {first[scan]}, "
                f"point_count {count[scan]}) {fault}."
            )


def _starts_from_masses(file: NetcdfFile, scans: int, stored: int) -> Ints | None:
    """Cut where the m/z falls, if that gives exactly one piece a scan."""
    column, starts, found = file.column("mass_values"), [np.zeros(1, np.int64)], 1
    for start in range(0, stored, _POINTS_PER_READ):
        mz = column(start, min(start + _POINTS_PER_READ + 1, stored))
        starts.append(start + 1 + np.flatnonzero(mz[1:] <= mz[:-1]))
        found += starts[-1].size
        if found > scans:
            return None
    return np.concatenate(starts) if found == scans else None


def _stated_range(file: NetcdfFile) -> tuple[float, float] | None:
    low, high = file.values("mass_range_min"), file.values("mass_range_max")
    low, high = low[low > 0], high[high > 0]
    return (float(low.min()), float(high.max())) if low.size and high.size else None


def _without_nulls(values: Floats) -> Floats:
    values[values == ANDI_NULL] = np.nan
    return values
