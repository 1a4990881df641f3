"""One model of several runs, and how far each of its areas can be trusted."""

from dataclasses import dataclass, replace

import numpy as np

from napari_gcxgc.deconvolution.flags import verdict_on
from napari_gcxgc.deconvolution.hard_modelling.model import Model
from napari_gcxgc.deconvolution.multirun.slabs import Slabs
from napari_gcxgc.deconvolution.parts import Part, Role
from napari_gcxgc.deconvolution.rotation import feasible_deviations
from napari_gcxgc.deconvolution.solving import Solution
from napari_gcxgc.model.arrays import Bools, Floats, Ints
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.numerics.matrices import inverses

# Below this many standard errors of the noise, a compound has no peak in a run, and so no flags.
_DETECTED_SIGMAS = 3.0
# Overlap is what the fit is for, and the flag would keep a standard out of its line. So it stays
# only on an area whose relative standard deviation is this or more.
_RESOLVED_SD = 0.1


@dataclass(frozen=True, eq=False)
class Shaped:
    """What the fit of peak shapes knows of its components, which come before the baseline's.

    Attributes
    ----------
    relative_sd, is_saturated
        Components × runs. The first leaves out the noise of each run's own scans.
    """

    model: Model
    roles: tuple[Role, ...]
    relative_sd: Floats
    is_saturated: Bools


@dataclass(frozen=True, eq=False)
class Resolved:
    """Profiles (scans × components) and spectra of stacked slabs.

    Attributes
    ----------
    compounds
        For each compound in order of elution, the components that it is the sum of.
    shapes
        None if peak shapes were not used.
    fault
        Why the count is doubtful, or "".
    """

    profiles: Floats
    spectra: Floats
    shapes: Shaped | None
    compounds: tuple[Ints, ...] = ()
    fault: str = ""

    def parts(self) -> tuple[Floats, Floats]:
        """The compounds' profiles, and their spectra with sum 1."""
        profiles = np.zeros((len(self.profiles), len(self.compounds)))
        spectra = np.zeros((len(self.compounds), self.spectra.shape[1]))
        for index, members in enumerate(self.compounds):
            sizes = np.abs(self.profiles[:, members].sum(axis=0)) + 1e-300
            profiles[:, index] = self.profiles[:, members].sum(axis=1)
            spectra[index] = sizes / sizes.sum() @ self.spectra[members]
        return profiles, spectra

    @property
    def set_aside(self) -> Ints:
        return np.setdiff1d(np.arange(len(self.spectra)), np.concatenate([[], *self.compounds]))

    def background(self) -> tuple[Floats, Floats]:
        """The profiles and spectra of the components that are no compound."""
        return self.profiles[:, self.set_aside], self.spectra[self.set_aside]


def errors_and_flags(slabs: Slabs, fit: Resolved) -> tuple[Floats, Ints]:
    """Return compounds × runs: the standard deviation of each summed profile, and its flags."""
    count, n_runs = len(fit.compounds), slabs.layout.run[-1] + 1
    flags = np.zeros((count, n_runs), dtype=np.int64)
    if not count:
        return np.zeros(flags.shape), flags
    profiles, spectra = (
        np.vstack(rows)
        for rows in zip(*((p.T, s) for p, s in (fit.parts(), fit.background())), strict=True)
    )
    areas = slabs.run_sums(profiles.T).T[:count]
    noise = _noise(slabs, profiles, spectra)[:count]
    if fit.shapes:
        largest = [own[fit.profiles[:, own].sum(axis=0).argmax()] for own in fit.compounds]
        relative_sd, is_saturated = (
            fit.shapes.relative_sd[largest],
            fit.shapes.is_saturated[largest],
        )
        roles = [fit.shapes.roles[index] for index in fit.set_aside]
    else:
        relative_sd = feasible_deviations(profiles, spectra)[:count, None]
        is_saturated, roles = flags > 0, [Role.BACKGROUND] * fit.set_aside.size
    for run in range(n_runs):
        own = profiles[:, slabs.layout.run == run].clip(0)
        parts = [
            Part(*each) for each in zip(own, spectra, [Role.COMPOUND] * count + roles, strict=True)
        ]
        present = np.flatnonzero(areas[:, run] > _DETECTED_SIGMAS * noise[:, run])
        found = [replace(parts[j], is_saturated=is_saturated[j, run]) for j in present]
        solution = Solution(slabs.data_of(run), found + parts[count:], [], None, [])
        flags[present, run] = [verdict_on(part, solution).flags for part in found]
    deviations = np.hypot(noise, relative_sd * areas)
    flags[deviations < _RESOLVED_SD * areas] &= ~int(Flag.OVERLAPPED)
    return deviations, flags


def _noise(slabs: Slabs, profiles: Floats, spectra: Floats) -> Floats:
    """Return components × runs: the standard error of a least-squares area.

    It is taken for each component's mean profile over the runs, which an absent one has too.
    """
    layout = slabs.layout
    cells = np.ravel_multi_index((layout.modulation, layout.cell), layout.shape)
    means = [np.bincount(cells, own) / np.bincount(cells).clip(1) for own in profiles]
    usual, weights = np.array(means)[:, cells], 1 / slabs.data.variance
    products = (spectra[:, None] * spectra).reshape(len(spectra) ** 2, -1)
    by_scan = (weights @ products.T).reshape(-1, len(spectra), len(spectra))
    grams = slabs.run_sums(by_scan * usual.T[:, None] * usual.T[:, :, None])
    variance = np.einsum("rjj->jr", inverses(grams))
    return np.sqrt(variance.clip(0)) * np.abs(slabs.run_sums(usual.T).T)
