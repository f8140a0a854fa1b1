"""The scheme with Robin conditions and membranes as dense matrices, with none of our code.

Walls with a flux and membranes lie across an axis, as the sides of a `Band` do.
"""

import math
from functools import cache
from unittest import mock

import numpy as np
from scipy import linalg, special

import reference
from wall_reference import Dense, moved, value


class Band:
    """The points between some `edges` along an axis: from the first to the second, and so on."""

    def __init__(self, axis, *edges):
        self.axis, self.intervals = axis, np.reshape(edges, (-1, 2))
        self.given = " or ".join(f"({a} < {'xyz'[axis]} < {b})" for a, b in self.intervals)

    def share(self, lows, highs):
        low, high = lows[self.axis], highs[self.axis]
        if high == low:
            return float(any(a + 1e-12 < low < b - 1e-12 for a, b in self.intervals))
        return np.diff(np.clip(self.intervals, low, high)).sum() / (high - low)


class Cooling(dict):
    """The flux H (g − u), for two formulas that are Python too."""

    def __init__(self, transfer, ambient):
        super().__init__(flux=f"({transfer})*({ambient} - u)")
        self.formulas = transfer, ambient


def in_series(data, *at):
    """The resistance from a surface to a given value, and that value. None if it has neither."""
    if isinstance(data, Cooling):
        names = dict(zip("xyz", at[:-1], strict=False), t=at[-1], cos=math.cos)
        transfer, ambient = (eval(formula, names) for formula in data.formulas)
        return 1 / transfer, ambient
    if isinstance(data, dict) and "coating" in data:
        return value(data["coating"], *at), value(data["behind"], *at)
    return None


def face_resistance(beta):
    """For h = κ = 1, by how much the response to a unit flux falls in the first half step."""
    half = beta / 2
    both = sum(math.gamma(half + j) * special.rgamma(1 - half + j) for j in (0, 1))
    return both / (2 * math.gamma(beta) * -math.cos(math.pi * half))


class Leaky(Dense):
    """With faces and a wall that `in_series` knows, and a wall with a given flux."""

    def __init__(self, nx, nt, **keys):
        boundary = keys.get("boundary", {})
        self.on_wall = boundary.get("region") if isinstance(boundary.get("region"), dict) else None
        if self.on_wall:
            keys["boundary"] = boundary | {"region": "reflecting"}
        super().__init__(nx, nt, **keys)

    def _kind(self, data):
        return "reflecting" if isinstance(data, dict) else super()._kind(data)

    def _flux(self, i, axis, t, own, kappa):
        given = [None if in_series(d, *self.points[i], t) else d for d in self.data[axis]]
        with mock.patch.object(self, "data", {axis: given}):
            return super()._flux(i, axis, t, own, kappa)

    def _losses(self, i, line, axis, own, kappa, t):
        yield from super()._losses(i, line, axis, own, kappa, t)
        unit = self.h[axis] ** (self.beta[axis] - 1)
        for side, data in enumerate(self.data[axis]):
            face = moved(self.points[i], axis, self.domain[axis][side])
            if i == line[-side] and (series := in_series(data, *face, t)):
                total = series[0] + face_resistance(self.beta[axis]) * unit / own
                share = 1 if self.is_conservative else own / value(kappa, *face, t)
                yield share * self._open(self.points[i], axis, face[axis]) * unit / total, series[1]

    def sides(self, edge, sign, t):
        """For each cell along the `edge` of the band, out of which `sign` points: the point of the
        edge, the weights of the unknowns that stand for u near it, and their resistance to it."""
        axis, count = self.region.axis, len(self.shape)
        h, beta = self.h[axis], self.beta[axis]
        kappa = self.keys.get("kappa", 1.0)
        kappas = [
            self.sampled(k, t) for k in (kappa if isinstance(kappa, list) else [kappa] * count)
        ]
        local = (
            -reference.g(b, 1) * step ** (2 - b) for b, step in zip(self.beta, self.h, strict=True)
        )
        kappas = [values * factor for values, factor in zip(kappas, local, strict=True)]
        for i in np.flatnonzero(abs(self.points[:, axis] - edge + sign * 1e-9) < h / 2):
            distance = sign * (edge - self.points[i, axis])
            depth, weights = max(-distance, 0), np.zeros(len(self.points))
            for along in range(count):
                for step in (-1, 1):
                    there = moved(self.indices[i], along, self.indices[i, along] + step)
                    if self.faces[along][0] == "periodic" or 0 <= there[along] < self.shape[along]:
                        place = self.points[i, along] + step * self.h[along] / 2
                        rate = self._open(self.points[i], along, place) / self.h[along] ** 2
                        rate *= kappas[along][i] / kappas[axis][i]
                        weights[np.ravel_multi_index(there, self.shape, "wrap")] += depth * h * rate
            weights[i] += 1 - weights.sum()
            length = distance if distance > 0 else depth * (h - depth) / h
            length += 0.42 * (2 - beta) / (beta - 1) * h
            yield moved(self.points[i], axis, edge), weights, length / kappas[axis][i]

    def _space(self, t):
        matrix, forcing = super()._space(t)
        if not self.on_wall:
            return matrix, forcing
        axis = self.region.axis
        for edge, sign in zip(self.region.intervals.flat, (-1, 1), strict=True):
            is_in_box = self.domain[axis][0] < edge < self.domain[axis][1]
            for place, weights, resistance in self.sides(edge, sign, t) if is_in_box else ():
                # Each cell has its own value on the wall, so it needs its centre to lie inside.
                (i,) = np.flatnonzero(weights)
                area = 1 / self.h[axis] / self.volumes[i]
                if series := in_series(self.on_wall, *place, t):
                    matrix[i, i] += area / (series[0] + resistance)
                    forcing[i] += area / (series[0] + resistance) * series[1]
                else:
                    forcing[i] += area * value(self.on_wall["flux"], *place, t)
        return matrix, forcing


class Compartments(Dense):
    """Each is a `Band` with a reflecting wall. Their unknowns take turns along x.

    All faces must be named. The `permeability` is one number.
    """

    def __init__(self, nx, nt, *, compartments, permeability, **keys):
        keys |= {"diffusion_form": "conservative"}
        keys |= {"boundary": keys["boundary"] | {"region": "reflecting"}}
        self.layers = [Leaky(nx, nt, **keys | own) for own in compartments]
        vars(self).update(vars(self.layers[0]))
        self.permeability, self.space, count = permeability, cache(self._space), len(compartments)
        numbers = np.arange(count * len(self.points)).reshape(count, self.shape[0], -1)
        self._order = numbers.swapaxes(0, 1).ravel()
        self.shape = (count * self.shape[0], *self.shape[1:])
        for name in ("points", "places", "inside", "counted", "volumes"):
            setattr(self, name, self._stacked(getattr(each, name) for each in self.layers))

    def _stacked(self, arrays):
        return np.concatenate(list(arrays))[self._order]

    def sampled(self, data, *t):
        """Only the initial state is asked for."""
        return self._stacked(each.sampled(each.initial) for each in self.layers)

    def _space(self, t):
        matrices, forcings = zip(*(each.space(t) for each in self.layers), strict=True)
        matrix = linalg.block_diag(*matrices)[np.ix_(self._order, self._order)]
        per_volume = self.counted / np.where(self.counted, self.volumes, 1)
        for jump, conductance in self._links(t):
            matrix += conductance * np.outer(per_volume * jump, jump)
        return matrix, self._stacked(forcings)

    def _links(self, t):
        axis, units = self.region.axis, np.eye(len(self.layers))
        low, high = self.domain[axis]
        ends = [(n, *pair) for n, each in enumerate(self.layers) for pair in each.region.intervals]
        wraps = self.faces[axis][0] == "periodic"
        for first, _, edge in ends:
            for second, start, _ in ends:
                if start == edge or (wraps and first != second and (start, edge) == (low, high)):
                    below = self.layers[first].sides(edge, 1, t)
                    above = self.layers[second].sides(start, -1, t)
                    for (_, a, r), (_, b, s) in zip(below, above, strict=True):
                        jump = np.kron(units[first], a) - np.kron(units[second], b)
                        yield jump[self._order], 1 / (1 / self.permeability + r + s) / self.h[axis]

    def solution(self):
        """At each point, that of the compartment which holds it."""
        u = super().solution()
        return np.nansum(u.reshape(len(u), -1, len(self.layers), *self.shape[1:]), axis=2)

    def at_unknowns(self, u):
        return self.layers[0].at_unknowns(u)
