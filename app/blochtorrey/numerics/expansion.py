"""Time levels in low-rank form, expanded only when they are asked for."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Expansion:
    """The low-rank array `functions` @ `fields` + `offset`. Indexing by level expands it."""

    functions: np.ndarray  # [level, function]
    fields: np.ndarray  # [function, x, y, z]
    offset: np.ndarray | None = None  # one level, which is added to each

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.functions), *self.fields.shape[1:])

    def __len__(self) -> int:
        return len(self.functions)

    def __getitem__(self, levels: slice | np.ndarray) -> np.ndarray:
        values = np.tensordot(self.functions[levels], self.fields, 1)
        if self.offset is not None:
            values += self.offset
        return values

    def plus(self, functions: np.ndarray, fields: np.ndarray) -> "Expansion":
        """This expansion with the further terms `functions` @ `fields`."""
        all_fields = np.concatenate([self.fields, fields])
        return Expansion(np.column_stack([self.functions, functions]), all_fields, self.offset)


def along_x(levels: np.ndarray | Expansion, part: slice) -> np.ndarray | Expansion:
    """The `levels` at a `part` of the points along x."""
    if isinstance(levels, np.ndarray):
        return levels[:, part]
    offset = None if levels.offset is None else levels.offset[:, part]
    return Expansion(levels.functions, levels.fields[:, part], offset)


def weighted_sums(levels: np.ndarray | Expansion, weights: np.ndarray) -> np.ndarray:
    """For each level, the sum over its points of its values times `weights`."""
    if isinstance(levels, np.ndarray):
        return levels.reshape(len(levels), weights.size) @ weights.ravel()
    offset = 0.0 if levels.offset is None else weighted_sums(levels.offset, weights)
    return levels.functions @ weighted_sums(levels.fields, weights) + offset
