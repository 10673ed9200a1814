"""Fitting the model of `robust-mean`.

The truths have flat priors and are integrated out, as in restricted maximum likelihood. So a
residual counts for less the more its own answer pulled the truth towards it, and no rater comes to
look perfect by outweighing the rest. Raters' figures have priors whose spreads are learnt, so
raters who do not clearly differ are treated alike.
"""

import numpy as np
from scipy.special import expit, stdtrit

import fusion
from fusion.em import group_medians
from fusion_auto.rater_terms import Offsets, PowerLaw, Variances

# An item's own variance starts from what is usual for it, as if from this many answers.
_ITEM_PRIOR = 20
# Before any evidence: the variances of raters' biases, in squared typical errors, and of scales.
_BIAS_VARIANCE, _SCALE_VARIANCE = 0.01, 0.01
# A rater whose bias or scale is this far from the rest's does not help to say where the truth lies.
_FAR_BIAS, _FAR_SCALE = 5, 2
_ENOUGH_TO_START = 5  # answers, for a rater's own medians


class RaterModel:
    """For one answer from each rater of an item.

    Values are held less their median, and in units of their typical error.
    """

    def __init__(self, given: fusion.Measurements, cutoff: float, learns_bias: bool) -> None:
        self.given, self.item, self.rater = given, given.item, given.rater
        self.axes = given.values.shape[1]
        # About as rare in two or three dimensions as `cutoff` is in one.
        self.limit = cutoff**2 + 3 * (self.axes - 1)
        self.voices = np.bincount(self.item)
        medians = given.medians()
        known = np.full(medians.shape, np.nan) if given.known is None else given.known
        self.is_known = ~np.isnan(known[:, 0])
        self.learns_bias = learns_bias and self.axes == 1
        # Between two raters, a larger scale cannot be told from more noise.
        self.learns_scale = self.learns_bias and max(self.voices.max(), self.is_known.sum()) > 2

        is_shared = (self.voices > 1)[self.item]
        errors = given.values - medians[self.item]
        typical = (
            np.quantile(np.abs(errors[is_shared]), 0.7, method="lower") if is_shared.any() else 0
        )
        rounding = _rounding(given.values)
        self.centre, self.unit = np.median(medians, axis=0), max(typical, rounding)
        self.least_variance = (rounding / self.unit) ** 2
        self.values = (given.values - self.centre) / self.unit
        self._start(errors / self.unit, is_shared, medians)
        common = 0.0
        if self.learns_bias and self.is_known.any():
            common = float(np.nanmedian(medians - known))
            self.bias.values += common / self.unit
        self.bias.variance = max(1.0, float(np.mean(self.bias.values**2)))
        self.truth = (np.where(np.isnan(known), medians - common, known) - self.centre) / self.unit
        self._fuse()

    def _start(self, errors: np.ndarray, is_shared: np.ndarray, medians: np.ndarray) -> None:
        """From medians, or a rater who is always far off would only ever be an outlier."""
        raters, group = len(self.given.raters), self.given.group
        enough = np.bincount(self.rater[is_shared], minlength=raters) >= _ENOUGH_TO_START
        rater = np.where(is_shared & enough[self.rater], self.rater, -1)
        self.bias = Offsets(self.rater, np.zeros(raters), _BIAS_VARIANCE)
        self.gain = Offsets(self.rater, np.zeros(raters), _SCALE_VARIANCE)
        if self.learns_bias:
            self.bias.values = np.nan_to_num(group_medians(errors[:, 0], rater, raters))
        if self.learns_scale:
            self._start_other_units(errors[:, 0], medians[:, 0], rater)
        leaning = (
            self.gain.values[self.rater, None] * (medians - self.centre)[self.item] / self.unit
        )
        squares = np.mean((errors - self.bias.values[self.rater, None] - leaning) ** 2, axis=1)
        self.of_item: Variances | PowerLaw
        if group is None:
            self.of_item = PowerLaw(medians[:, 0], self.item, np.where(is_shared, squares, 0))
        else:
            typical = group_medians(
                squares, np.where(is_shared, group[self.item], -1), group.max() + 1
            )
            self.of_item = Variances(group[self.item], np.fmax(typical, 1))
        typical = group_medians(squares / self.of_item.at_ratings(), rater, raters)
        self.of_rater = Variances(self.rater, 2 * np.fmax(typical, 1))
        self.own_variance = np.ones(len(medians))

    def _start_other_units(
        self, errors: np.ndarray, medians: np.ndarray, rater: np.ndarray
    ) -> None:
        """For raters whose answers are plainly a multiple of the rest's, which EM may not reach."""
        size, usual = len(self.given.raters), medians[self.item] / self.unit
        rater = np.where((self.voices[self.item] > 2) & (usual != 0), rater, -1)
        gain = group_medians(errors / np.where(usual, usual, 1), rater, size)
        by_factor, by_offset = (
            group_medians(np.abs(errors - fitted), rater, size)
            for fitted in (gain[self.rater] * usual, self.bias.values[self.rater])
        )
        is_far = (
            (gain > -0.98) & (gain < 50) & (np.abs(np.log1p(gain.clip(-0.98))) > np.log(_FAR_SCALE))
        )
        if (chosen := is_far & (_FAR_BIAS * by_factor < by_offset)).any():
            self.gain.values[chosen] = gain[chosen]
            self.bias.values[chosen] = gain[chosen] * self.centre[0] / self.unit
            self.gain.variance = float(np.mean(self.gain.values**2))

    @property
    def scale(self) -> np.ndarray:
        return 1 + self.gain.values

    def _errors(self) -> np.ndarray:
        expected = self.scale[self.rater, None] * self.truth[self.item]
        return self.values - self.bias.values[self.rater, None] - expected

    def _fuse(self) -> None:
        """Find the outliers, and each truth from the other answers."""
        usual = self.of_rater.at_ratings() * self.of_item.at_ratings()
        self.variances = usual * self.own_variance[self.item] + self.least_variance
        distances = np.sum(self._errors() ** 2, axis=1) / self.variances
        # Outliers are a minority. Where most answers are far out, the item is hard instead.
        near, items = 2 + 2 * self.axes, len(self.truth)
        is_far = np.bincount(self.item, np.where(distances > near, 1, -1)) >= 0
        middle = group_medians(
            distances, np.where(is_far[self.item], self.item, -1), items, high=True
        )
        hardness = np.fmax(middle / near, 1)[self.item]
        # One that is beyond the cutoff holds a slip, which says nothing of the raters' usual noise.
        self.is_usual = expit((self.limit - np.nan_to_num(middle)) / 2)[self.item]
        self.is_astray = (distances > self.limit) & (self.is_usual < 0.5)
        self.inlier = expit((self.limit - distances / hardness) / 2).clip(min=1e-30)
        self.precision = self.inlier / (self.variances * hardness)

        scale = self.scale[self.rater]
        weights = self.precision * scale**2
        self.information = np.bincount(self.item, weights)
        self.share = np.where(self.is_known[self.item], 0, weights / self.information[self.item])
        corrected = (self.values - self.bias.values[self.rater, None]) / scale[:, None]
        fused = self.given.means(corrected, weights)
        self.truth = np.where(self.is_known[:, None], self.truth, fused)

    def step(self) -> None:
        errors, free = self._errors(), 1 - self.share
        squares, fitted = self.precision * np.sum(errors**2, axis=1), np.zeros(len(free))
        if self.learns_bias:
            is_typical = self._typical_raters()
            fitted += self.bias.step(errors[:, 0], np.ones(len(free)), self.precision, free)
            if self.learns_scale:
                fitted += self.gain.step(
                    errors[:, 0], self.truth[self.item, 0], self.precision, free
                )
                self.gain.values = self.gain.values.clip(-0.98, 50)
            self._anchor(is_typical)
        # What each residual has left of its degrees of freedom.
        freedom = self.inlier * self.axes * free * (1 - fitted).clip(min=0.1)
        self.freedom = np.bincount(self.item, freedom)
        own = self.own_variance * np.bincount(self.item, squares)
        self.own_variance = (_ITEM_PRIOR + own) / (_ITEM_PRIOR + self.freedom)
        self.of_rater.step(squares * self.is_usual, freedom * self.is_usual, free)
        self.of_item.step(squares * self.is_usual, freedom * self.is_usual, free)
        self._fuse()

    def _anchor(self, is_typical: np.ndarray) -> None:
        """All biases can move together with no change in the fit, and so can all scales.

        Only their priors and known items say where they belong.
        """
        anchors, is_free = self.precision * self.is_known[self.item], ~self.is_known[:, None]
        prior = is_typical / self.bias.variance
        pull = anchors @ self._errors()[:, 0] - prior @ self.bias.values
        shift = pull / (anchors.sum() + prior.sum())
        self.bias.values = self.bias.values + shift * self.scale
        self.truth = self.truth - shift * is_free
        if self.learns_scale:
            truth, prior = self.truth[self.item, 0], is_typical / self.gain.variance
            pull = anchors @ (self._errors()[:, 0] * truth) - prior @ self.gain.values
            growth = np.exp(np.clip(pull / (anchors @ truth**2 + prior.sum()), -0.5, 0.5))
            self.gain.values = self.scale * growth - 1
            self.truth = np.where(is_free, self.truth / growth, self.truth)

    def _typical_raters(self) -> np.ndarray:
        off = np.abs(self.bias.values - np.median(self.bias.values))
        spread = max(1.48 * np.median(off), np.nanmedian(self._noise()))
        stretch = np.abs(np.log(self.scale / np.median(self.scale)))
        is_typical = (off <= _FAR_BIAS * spread) & (stretch <= np.log(_FAR_SCALE))
        return is_typical if is_typical.any() else ~is_typical

    def _noise(self) -> np.ndarray:
        """(raters,) On their typical item."""
        answers = np.bincount(self.rater, minlength=len(self.scale))
        logs = np.bincount(self.rater, np.log(self.variances), len(answers))
        typical = np.exp(logs / np.where(answers, answers, np.nan))
        # Items' own variances make the noise Student's, whose variance is more than its scale's.
        return np.sqrt(typical * _ITEM_PRIOR / (_ITEM_PRIOR - 2))

    def standard_errors(self) -> np.ndarray:
        """(items,) With the doubt about raters' figures. That about weights is Meier's (1953)."""
        rater, share, truth = self.rater, self.share, self.truth[self.item, 0]
        offsets = self.bias.doubt[rater] + self.gain.doubt[rater] * truth**2
        of_weights = 2 * np.bincount(self.item, share * (1 - share) * self.of_rater.doubt[rater])
        of_offsets = np.bincount(self.item, offsets * (share / self.scale[rater]) ** 2)
        return np.sqrt((1 + of_weights) / self.information + of_offsets)

    def estimate(self) -> fusion.MeasurementEstimate:
        values, first = self.given.values, np.flatnonzero(np.diff(self.item, prepend=-1))
        value = self.truth * self.unit + self.centre
        if not self.is_known.any():
            # No correction takes an item off the scale that was used, or from where all put it.
            value = value.clip(values.min(axis=0), values.max(axis=0))
            low, high = np.minimum.reduceat(values, first), np.maximum.reduceat(values, first)
            is_agreed = np.all(low == high, axis=1) & (self.voices > 1)
            value[is_agreed] = low[is_agreed]
        has_spread = bool(np.any((self.voices > 1) | self.is_known))
        freedom = np.minimum(_ITEM_PRIOR + self.freedom, self.freedom.sum()).clip(min=1)
        margin = stdtrit(freedom, 0.975) * self.standard_errors() * self.unit
        return fusion.MeasurementEstimate(
            value,
            margin if has_spread else np.full(len(value), np.nan),
            self.bias.values * self.unit if self.learns_bias else None,
            self.scale if self.learns_scale else None,
            self._noise() * self.unit if has_spread else None,
            (self.inlier < 0.5) | self.is_astray,
        )


def _rounding(values: np.ndarray) -> float:
    """The standard deviation of the error that the values' last decimal place hides."""
    largest = float(np.abs(values).max()) or 1.0
    step, finest, sample = 1.0, 1e-12 * largest, values[:: 1 + len(values) // 10_000]
    while step > finest:
        if step <= largest and np.abs(sample - step * np.round(sample / step)).max() < 1e-4 * step:
            break
        step /= 10
    return max(step, finest) / 12**0.5
