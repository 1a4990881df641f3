"""From a fitted stretch to components with significant ions, errors and flags."""

from dataclasses import replace

import numpy as np

from napari_gcxgc.deconvolution.components import members_of, selective_ion
from napari_gcxgc.deconvolution.detector import SATURATED_FROM, Detector
from napari_gcxgc.deconvolution.flags import CUT_ABOVE_SHARE, Verdict, verdict_of
from napari_gcxgc.deconvolution.noise import Noise
from napari_gcxgc.deconvolution.parts import Part, Role
from napari_gcxgc.deconvolution.sparse.selection import Fit
from napari_gcxgc.model.arrays import Floats, Ints
from napari_gcxgc.model.deconvolution import Component
from napari_gcxgc.model.flags import Flag
from napari_gcxgc.model.spectrum import Spectrum

# An ion is reported from this many standard errors, which include this share of all in that ion.
_ION_SIGMAS, _ION_RELATIVE_SD = 2.5, 0.01
# Two profiles are taken to correlate no more than this in one ion.
_MOST_CORRELATION = 0.99
# Ions too faint to report count towards the volume, as far as they are measured to the first
# share of the spectrum. They add at most the second share.
_FAINT_ION_SHARE, _MOST_FAINT_SHARE = 0.02, 0.5
# Such an ion adds this share of its variance.
_DROPPED_SHARE = 0.25
# The terms of a volume's error besides the noise, set as those of a region are: what remains for a
# tall peak, a hidden tail times noise / height, and the factors of rotation and saturation.
_LEAST_RELATIVE_SD, _HIDDEN_TAIL, _ROTATION_SD_FACTOR, _LOSS_SD_FACTOR = 0.012, 2.5, 2.0, 0.15
# No hidden tail holds more than this share of a volume.
_MOST_TAIL = 0.25
# Saturation is looked for in ions of this share of the run's tallest value.
TALL_SHARE = 0.5
# Such a compound is at most this many times what its other ions hold. That is checked where it has
# the share below of its height, and they have that share of its spectrum.
_MOST_OVERSHOOT, _TOP_SHARE = 1.15, 0.03
# A compound keeps the scans in which it has this share of its height: a run has thousands.
_KEPT_SHARE = 1e-4


class Results:
    """The `spectra` and `amounts` of a fit's components as they are reported, and their errors.

    A group is some components that are one compound. A known compound keeps its given spectrum.
    """

    def __init__(self, fit: Fit) -> None:
        self.fit, traits = fit, fit.model.traits
        noise, systematic = (
            _marginal_variance(fit) * fit.excess,
            (_ION_RELATIVE_SD * fit.level) ** 2,
        )
        self._variance = noise + systematic
        is_kept = traits.spectra > _ION_SIGMAS * np.sqrt(noise * fit.quietness + systematic)
        self.spectra = traits.spectra.astype(float) * is_kept
        totals = self.spectra.sum(axis=1, keepdims=True) + 1e-30
        measured = 1 / (1 + self._variance / (_FAINT_ION_SHARE * totals) ** 2)
        faint = (traits.spectra + fit.sums.gradient * fit.variance) * measured * ~is_kept
        self.spectra *= 1 + (faint.sum(axis=1, keepdims=True) / totals).clip(0, _MOST_FAINT_SHARE)
        for k in np.flatnonzero(traits.is_known):
            self.spectra[k] = traits.given[k] * share_of(traits.given[k], traits.spectra[k])
        self.snr = fit.model.greatest(fit.model.p) / fit.profiles.quiet(fit.model)
        self.totals = self.spectra.sum(axis=1)
        self._areas = fit.model.total(fit.model.p)
        self.amounts = self._areas * self.totals

    def pooled(self, group: Ints) -> tuple[Ints, Part]:
        """Return a group's scans, and there its sum, with a spectrum that sums to 1."""
        model = self.fit.model
        entries = np.concatenate([np.arange(*model.start[k : k + 2]) for k in group])
        scans, place = np.unique(model.scan[entries], return_inverse=True)
        profile = np.bincount(place, model.p[entries] * self.totals[model.entries.owner[entries]])
        spectrum = self._areas[group] @ self.spectra[group]
        return scans, Part(profile.astype(float), spectrum / (spectrum.sum() or 1.0))

    def amount_sd(self, group: Ints) -> float:
        """Return the deviation of a group's amount, from noise and rotational ambiguity."""
        traits, shares, squares = self.fit.model.traits, self.fit.share_variances, self.amounts**2
        variance = self._variance[group]
        if traits.is_known[group].all():
            noise = 1 / (traits.given[group] ** 2 / variance).sum(axis=1)
        else:
            noise = (variance * np.where(self.spectra[group] > 0, 1, _DROPPED_SHARE)).sum(axis=1)
        is_other = np.ones(squares.size)
        is_other[group] = 0
        given = is_other @ shares[:, group] @ squares[group]
        taken = shares[group].sum(axis=0) @ (is_other * squares)
        return float(
            np.sqrt(self._areas[group] ** 2 @ noise + _ROTATION_SD_FACTOR**2 * (given + taken))
        )

    def component(self, group: Ints, role: Role = Role.COMPOUND) -> Component:
        """Return a group that has some signal as one component."""
        fit, survey, clock = self.fit, self.fit.survey, self.fit.survey.chrom.run.clock
        main = int(group[self.amounts[group].argmax()])
        scans, whole = self.pooled(group)
        whole = self._as_seen(scans, whole)
        snr = float(self.snr[main])
        loss = self.saturation_loss(scans, whole)
        terms = [
            self.amount_sd(group) / self.amounts[group].sum(),
            min(_HIDDEN_TAIL / snr, _MOST_TAIL),
        ]
        relative_sd = float(np.linalg.norm([*terms, _LOSS_SD_FACTOR * loss, _LEAST_RELATIVE_SD]))
        is_kept = whole.profile > _KEPT_SHARE * whole.profile.max()
        scans, layout = scans[is_kept], fit.layout(main, scans[is_kept])
        part = Part(whole.profile[is_kept] * survey.unit, whole.spectrum, role, relative_sd)
        verdict = Verdict(Flag(0), role.value)
        if part.is_compound:
            flags = {Flag.SATURATED: loss > SATURATED_FROM, Flag.CUT: self._is_cut(scans, part)}
            beneath = fit.background.bands_at(scans[part.profile.argmax()]) @ part.spectrum
            beneath /= whole.profile.max() * part.spectrum @ part.spectrum
            overlap = np.delete(fit.overlaps[main] * (self.amounts > 0), group).max(initial=0)
            verdict = verdict_of(part, layout, flags, float(beneath), overlap, "a neighbour")
        # What the group has in each ion under its main component, in the units of that spectrum.
        grams = fit.sums.gram[fit.model.pairs.index[main, group]] * fit.variance[main]
        own = (grams * fit.model.traits.spectra[group]).sum(axis=0)
        ion, selectivity = selective_ion(
            part.spectrum, own / np.maximum(fit.level[main], own + 1e-30)
        )
        times_s, is_there = clock.grid_s[fit.stretch.first + scans], part.spectrum > 0
        return Component(
            times_s,
            part.profile,
            Spectrum(survey.channels[is_there], part.spectrum[is_there]),
            members_of(part.profile, times_s, np.full(scans.size, clock.interval_s), layout, snr),
            snr,
            float(survey.channels[ion]),
            selectivity,
            verdict.note,
            Flag.CUT in verdict.flags,
            relative_sd if part.is_compound else None,
            int(verdict.flags),
        )

    def _as_seen(self, scans: Ints, part: Part) -> Part:
        """Lower a tall compound's top where its unsaturated ions hold clearly less than that.

        Where small values are not stored, its many minor ions can suggest a far steeper peak.
        """
        tall = TALL_SHARE * self.fit.survey.top
        if part.profile.max() * part.spectrum.max() < tall:
            return part
        x = self.fit.stretch.x[scans]
        is_linear = (x < tall) & (part.spectrum > 0)
        seen, share = np.where(is_linear, x, 0).sum(axis=1), is_linear @ part.spectrum
        is_high = part.profile * share > _MOST_OVERSHOOT * seen
        is_high &= (part.profile > _TOP_SHARE * part.profile.max()) & (share > _TOP_SHARE)
        lowered = np.divide(seen.clip(0), share, out=part.profile.copy(), where=is_high)
        return replace(part, profile=lowered)

    def _is_cut(self, scans: Ints, part: Part) -> bool:
        is_valid, period = self.fit.stretch.is_valid, round(self.fit.survey.period)
        tall = scans[part.profile > CUT_ABOVE_SHARE * part.profile.max()]
        beside = np.add.outer(tall, [-period, -1, 1, period])
        return bool(beside.min() < 0 or beside.max() >= is_valid.size or not is_valid[beside].all())

    def saturation_loss(self, scans: Ints, part: Part) -> float:
        """Return the share that a compound has lost: as gaps, and at its top to saturation."""
        survey, model, x = self.fit.survey, self.fit.model, self.fit.stretch.x
        gaps, ions = np.divmod(np.flatnonzero(np.isnan(x[scans])), x.shape[1])
        lost = float(part.profile[gaps] @ part.spectrum[ions] / part.profile.sum())
        if part.profile.max() * part.spectrum.max() < TALL_SHARE * survey.top:
            return lost
        ion = [int(part.spectrum.argmax())]
        expected = (model.profiles().T @ model.traits.spectra[:, ion])[scans]
        seen = np.where(np.isnan(x[scans][:, ion]), expected, x[scans][:, ion])
        noise = Noise(survey.terms[:3].astype(float), np.ones(1), 0.0)
        return lost + Detector(seen, scans, np.zeros(1), noise).shortfall(expected)


def share_of(given: Floats, spectrum: Floats) -> float:
    """Return how much of a given spectrum is in another: the median ratio, weighted by the given.

    Foreign ions do not change it, nor do a few that are wrong.
    """
    ions = np.flatnonzero(given)
    ratios = spectrum[ions] / given[ions]
    order = np.argsort(ratios)
    weights = np.cumsum(given[ions][order])
    return float(ratios[order[weights.searchsorted(weights[-1] / 2)]])


def _marginal_variance(fit: Fit) -> Floats:
    """Return each ion's variance, given that the nearest neighbour with that ion is fitted too."""
    model, variance = fit.model, fit.variance
    has_ion = (model.traits.spectra > 0) & ~model.traits.is_known[:, None]
    shared = np.zeros(variance.shape)
    for k in range(len(model)):
        near = fit.near(k)
        squares = fit.sums.gram[model.pairs.index[k, near]].astype(float) ** 2 * variance[near]
        shared[k] = (squares * has_ion[near]).max(axis=0, initial=0)
    return variance / (1 - np.minimum(shared * variance, _MOST_CORRELATION**2))
