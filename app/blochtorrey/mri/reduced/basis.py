"""Functions of space for a sample, which grow until they serve a protocol.

Some rows are solved on the functions so far. What those leave of the grid's equation is a
residual, and (σ + K)⁻¹ times it is about their error. A few random sums of such residuals, over
rows and times, thus give the next functions.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from blochtorrey.discrete.low_rank_data import NotLowRank
from blochtorrey.discrete.terms.term import FIRST_LEVEL
from blochtorrey.mri.equation.sample import Sample
from blochtorrey.mri.reduced.gradient_terms import GradientTerms
from blochtorrey.mri.reduced.small_sample import SmallSample
from blochtorrey.numerics.chunks import spans
from blochtorrey.solver.low_rank.space_basis import Span

_AT_ONCE = 2**19  # values on a rank


class Basis:
    """Those of `sample` under the gradient's `terms`, and the `small` equation on them.

    `resolve` applies (σ + K)⁻¹ to some fields, roughly. If the basis `keeps_apart` the
    compartments, each function lies in one. Every method is collective.
    """

    def __init__(
        self,
        sample: Sample,
        terms: GradientTerms,
        resolve: Callable[[np.ndarray], np.ndarray],
        keeps_apart: bool,
    ) -> None:
        if not sample.space.is_symmetric:
            raise NotLowRank("kappa has different shapes along the axes")
        self._sample, self._terms, self._resolve = sample, terms, resolve
        layout, active = sample.layout, sample.grid.geometry.active
        weights = np.broadcast_to(sample.space.weights(FIRST_LEVEL), (1, *layout.shape))[0]
        self._span, self._apart = Span(layout, weights), [active]
        self._one = np.ones((1, *layout.shape)) * active
        # A readout is the inner product with one of these.
        self._densities = (
            sample.shares * layout.reduce(weights.sum()) / np.where(active, weights, 1)
        )
        if keeps_apart and len(sample.shares) > 1:
            self._apart = list(sample.compartments)
        none = np.zeros((0, 0))
        matrices, readouts = np.zeros((len(terms.signs), 0, 0)), np.zeros((len(sample.shares), 0))
        self.small = SmallSample(sample, terms, none, none, matrices, np.zeros(0), readouts)
        self._extend(np.concatenate([self._one, self._densities]))

    def grow(self, sketch: np.ndarray, plain: int) -> None:
        """Adds the functions that a `sketch` of `Exponentials` asks for.

        The first `plain` sums also give their product with the gradient's terms as it is, which
        makes the projected phases commute better.
        """
        span, sample = self._span, self._sample
        pushed, residuals = np.empty((2, sketch.shape[1], *sample.layout.shape))
        for part in self._parts(len(pushed)):
            states, *others = sketch[:, part]
            fields = span.fields(states)
            pushed[part] = (
                self._terms.sum_of(map(span.fields, others)) + sample.extra_rates * fields
            )
            residuals[part] = pushed[part] + sample.product(fields)
        errors = span.remainders(residuals)
        for part in self._parts(len(errors)):
            errors[part] = self._resolve(errors[part])
        self._extend(np.concatenate([errors, pushed[:plain]]))

    def _parts(self, count: int) -> Iterator[slice]:
        """Of so many fields, a few at a time, since a KSP holds many copies of them."""
        return spans(
            count, _AT_ONCE * self._sample.layout.comm.size // self._sample.space.medium.size
        )

    def _extend(self, fields: np.ndarray) -> None:
        span, sample, old = self._span, self._sample, self.small
        new = np.concatenate([span.extend(fields * own) for own in self._apart])
        if not len(new):
            return

        def grown(matrix: np.ndarray, images: np.ndarray, sign: int = 1) -> np.ndarray:
            columns, whole = span.coordinates(images).T, np.pad(matrix, (0, len(new)))
            whole[len(old) :], whole[:, len(old) :] = sign * columns.T, columns
            return (whole + sign * whole.T) / 2

        relaxation = np.pad(old.relaxation, (0, len(new)))
        if sample.relaxes_unevenly:
            relaxation = grown(old.relaxation, sample.extra_rates * new)
        parts = zip(old.matrices, self._terms.images(new), self._terms.signs, strict=True)
        self.small = replace(
            old,
            diffusion=grown(old.diffusion, sample.product(new)),
            relaxation=relaxation,
            matrices=np.reshape([grown(*each) for each in parts], (-1, span.size, span.size)),
            start=span.coordinates(self._one)[0]
            if not len(old)
            else np.pad(old.start, (0, len(new))),
            readouts=np.pad(old.readouts, ((0, 0), (0, len(new))))
            if len(old)
            else span.coordinates(self._densities),
        )
