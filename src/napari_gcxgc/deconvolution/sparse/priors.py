"""What the peaks of a stretch look like: first as the survey says, then as its clear ones do."""

import numpy as np

from napari_gcxgc.deconvolution.load import root_cosines
from napari_gcxgc.deconvolution.sparse import profiles as shape
from napari_gcxgc.deconvolution.sparse.model import Model
from napari_gcxgc.deconvolution.sparse.profiles import Prior, ProfileFit
from napari_gcxgc.deconvolution.sparse.survey import Survey

# Shapes are learnt from the compounds of this signal-to-noise ratio, if there are so many.
_CLEAR_SNR, _LEAST_CLEAR = 30.0, 5
# Until then, a shape is this many times less certain than it can become.
_FIRST_SD_FACTOR = 2.0
# Only shapes part neighbours whose root spectra have this cosine. One's first-dimension tail or
# front could be the other, so these keep this share of their freedom.
_ISOMER_COSINE, _ISOMER_FREEDOM = 0.97, 0.02
# That holds up to this many times the run's usual first-dimension width.
_BROAD = 1.5


class UsualShape:
    """The `mean` of each parameter of a shape, and its standard deviation (empirical Bayes)."""

    def __init__(self, survey: Survey) -> None:
        sigma1, sigma2 = survey.sigma1, survey.sigma2
        self._sigma1 = sigma1
        least1, least2 = np.log([shape.LEAST_WIDTH1, shape.LEAST_WIDTH2])
        # The mean, the least standard deviation and the range of each parameter.
        table = {
            shape.HEIGHT: (0, 1e12, 0, np.inf),
            shape.CENTRE1: (0, 2 * sigma1, -np.inf, np.inf),
            shape.LOG_WIDTH1: (np.log(sigma1), 0.25, least1, np.log(10 * sigma1)),
            shape.LOG_FRONT1: (0, 0.1, -1.5, 1.5),
            shape.TAIL1: (0.0, 0.05, 0, 1),
            shape.LOG_LENGTH1: (1, 0.3, 0, 2.5),
            shape.CENTRE2: (0, 3 * sigma2, -np.inf, np.inf),
            shape.LOG_WIDTH2: (np.log(sigma2), 0.2, least2, np.log(survey.period / 4 + 1)),
            shape.LOG_FRONT2: (0, 0.1, -1.5, 1.5),
            shape.TAIL2: (0.1, 0.05, 0, 1),
            shape.LOG_LENGTH2: (1, 0.3, 0, 2.5),
            shape.DRIFT: (0, 0.25 * sigma2, -5 * sigma2, 5 * sigma2),
            shape.CURVE: (0, 0.01 * sigma2, -0.3 * sigma2, 0.3 * sigma2),
            shape.LOAD_SHIFT: (0, 0.5 * sigma2, -5 * sigma2, 10 * sigma2),
            shape.LOAD_FRONT: (0, 0.25, -0.5, 2),
        }
        columns = np.array([table[number] for number in range(shape.N_PARAMETERS)]).T.copy()
        self.mean, self._least_sd, self._lowest, self._highest = columns
        self._is_form = np.ones(shape.N_PARAMETERS, dtype=bool)
        self._is_form[[shape.HEIGHT, shape.CENTRE1, shape.CENTRE2]] = False
        self._is_detail = np.zeros(shape.N_PARAMETERS, dtype=bool)
        self._is_detail[[shape.LOG_FRONT1, shape.TAIL1, shape.LOG_LENGTH1]] = True
        self._sd = self._least_sd * np.where(self._is_form, _FIRST_SD_FACTOR, 1)

    def learn(self, model: Model, fit: ProfileFit) -> None:
        is_clear = model.greatest(model.p / fit.noise) > _CLEAR_SNR
        if is_clear.sum() >= _LEAST_CLEAR:
            forms = model.traits.shapes[is_clear][:, self._is_form]
            low, middle, high = np.percentile(forms, [16, 50, 84], axis=0)
            self.mean[self._is_form] = middle
            self._sd[self._is_form] = np.maximum((high - low) / 2, self._least_sd[self._is_form])

    def prior(self, model: Model) -> Prior:
        """Return the prior of each compound: its own where it has one, and else the usual."""
        mean, sd = model.traits.expected[:, 0], model.traits.expected[:, 1]
        is_alike = root_cosines(model.traits.spectra) > _ISOMER_COSINE
        has_isomer = (is_alike & (model.pairs.index > len(model))).any(axis=1)
        # An overloaded compound has a long tail whatever its neighbours are.
        widths = np.exp(model.traits.shapes[:, shape.LOG_WIDTH1])
        has_isomer &= widths < _BROAD * self._sigma1
        usual_sd = self._sd * np.where(np.outer(has_isomer, self._is_detail), _ISOMER_FREEDOM, 1)
        return Prior(
            np.where(np.isnan(mean), self.mean, mean),
            np.where(np.isnan(sd), usual_sd, sd),
            self._lowest,
            self._highest,
            np.isnan(sd[:, shape.CENTRE2]),
        )
