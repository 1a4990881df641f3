"""From a fitted model to components with spectra over all channels, and with errors."""

import numpy as np

from napari_gcxgc.deconvolution.detector import SATURATED_FROM
from napari_gcxgc.deconvolution.hard_modelling.model import Model, unconstrained_spectra
from napari_gcxgc.deconvolution.parts import Part, Role
from napari_gcxgc.deconvolution.spectra import Spectra, significant_ions
from napari_gcxgc.deconvolution.weighting import Weighted
from napari_gcxgc.model.arrays import Floats
from napari_gcxgc.numerics.matrices import inverses

# The relative error that remains for a tall peak by itself, from its far tails and weakest ions.
_LEAST_RELATIVE_SD = 0.009
# A slow tail that is lost in the noise holds about this share of a volume, times noise / height.
_HIDDEN_TAIL = 3.0
# An ion that was dropped as noise may yet be there, and adds this share of its variance.
_DROPPED_SHARE = 0.25
# The shares' covariance takes it as known which ions are absent. Their errors are this much larger.
ROTATION_SD_FACTOR = 2.0
# The relative error of a volume, as a share of what its tallest value has lost to saturation.
_LOSS_SD_FACTOR = 0.15
# A baseline is reported from this many times the sum of squares that noise would give it.
_BASELINE_GAIN = 4.0


def parts_of(model: Model, data: Weighted, rotation_variance: Floats) -> list[Part]:
    """Return the components, given the relative variance that the rotation leaves in each."""
    count = len(model)
    spectra, variances = _all_channels(model, data)
    noise = (variances * ((spectra != 0) + _DROPPED_SHARE))[:count].sum(axis=1)
    totals, lost = np.abs(spectra[:count]).sum(axis=1), losses(model).max(axis=1)
    relative_sd = np.sqrt(
        noise / np.maximum(totals**2, noise)
        + ROTATION_SD_FACTOR**2 * rotation_variance
        + np.minimum(_HIDDEN_TAIL / model.profiles.max(axis=1), 1) ** 2
        + (_LOSS_SD_FACTOR * lost) ** 2
        + _LEAST_RELATIVE_SD**2
    )
    peaks = [
        Part(profile, spectra[j], Role.COMPOUND, float(relative_sd[j]), lost[j] > SATURATED_FROM)
        for j, profile in enumerate(model.profiles)
    ]
    return peaks + _baseline_parts(model.baseline_rows, spectra[count:], data.quiet_variance)


def _all_channels(model: Model, data: Weighted) -> tuple[Floats, Floats]:
    """Return the spectra, the baseline's last, and the variance of each of their values."""
    # The inactive channels hold hardly more than their noise, which is the same in all scans.
    rest = np.setdiff1d(np.arange(data.x.shape[1]), data.active)
    rows = model.rows
    inverse = inverses((rows @ rows.T)[None])[0]
    scatter = np.maximum(data.scatter[rest, None, None], data.noise.terms[0] * np.finfo(float).eps)
    faint = Spectra((inverse @ (rows @ data.x))[:, rest], inverse * scatter)
    spectra, variances = np.zeros((2, len(rows), data.x.shape[1]))
    for channels, fit in ((data.active, unconstrained_spectra(model)), (rest, faint)):
        spectra[:, channels] = significant_ions(fit, len(model), model.is_signed)
        variances[:, channels] = fit.deviation**2
    return spectra, variances


def losses(model: Model) -> Floats:
    """Return k × runs: the share that is lost, at a peak's top to saturation, and as gaps."""
    profiles, spectra, detector = model.profiles, model.spectra, model.detector
    tops = model.by_run(np.maximum, profiles) * spectra.max(axis=1, keepdims=True)
    gaps = model.by_run(np.add, profiles * (spectra @ detector.is_lost.T))
    whole = model.by_run(np.add, profiles) * np.abs(spectra).sum(axis=1, keepdims=True)
    return detector.saturation * tops / detector.top + gaps / (whole + np.finfo(float).tiny)


def _baseline_parts(rows: Floats, spectra: Floats, variance: Floats) -> list[Part]:
    """Return the baseline's principal components that exceed the noise. Usually there is one."""
    basis, triangle = np.linalg.qr(rows.T)
    left, sizes, right = np.linalg.svd(triangle @ spectra, full_matrices=False)
    forms, signs = (basis @ left * sizes).T, np.where(right.sum(axis=1, keepdims=True) < 0, -1, 1)
    is_real = sizes**2 > _BASELINE_GAIN * (right**2 @ variance) * variance.size
    pairs = zip((forms * signs)[is_real], (right * signs)[is_real], strict=True)
    return [Part(*pair, Role.BASELINE) for pair in pairs]
