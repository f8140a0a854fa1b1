import os
from collections.abc import Callable
from dataclasses import replace
import numpy as np

from blochtorrey.discrete.diffusivity import at_levels
E=lambda k,d: type(d)(os.environ.get(k,d))

class ExchangeInverse:
    def __init__(self, term, modes) -> None:
        self._term, self._modes, kappa = term, modes, term.kappa
        self.phi = term.volumes; self.chi = (self.phi>0)*1.0
        self.blend = [(None,1.0)] if term.is_conservative else kappa.blend()
        one = np.ones((1,)*kappa.factors[0].ndim)
        self.mean = term.with_kappa(replace(kappa, factors=tuple(m*one for m in kappa.means), between=())) if term.is_conservative else None
        self.diag = (self.mean or term).diagonal()[0]
        cells = term._grid.cells
        self.pre, self.post, self.jac = self.phi, self.chi, 1-self.phi
        if cells is not None and not cells.reflects:
            full = sum(m*term._diagonal_of(a) for a,m in enumerate(kappa.means))
            d = sum(m*o.wall_terms for m,o in zip(kappa.means, term.openings))
            w = (full/(full+np.maximum(d,0)))**E('W',0.5)
            self.pre = self.post = self.chi*w
            self.jac = (1-self.pre**2)*E('J',1.0)+(1-self.chi)
        elif cells is not None:
            self.jac = (1-self.phi)**E('JP',1.0)
        if self.mean is not None:
            p=E('P',1.0)
            self.inv = term.with_kappa(replace(kappa, factors=tuple(m*(m/f)**p for m,f in zip(kappa.means,kappa.factors)), between=tuple(m*(m/f)**p for m,f in zip(kappa.means,kappa.between))))
            if cells is not None and not cells.reflects and E('L',0):
                for t in (self.inv,self.mean):
                    t.openings=[replace(o,loss=o.loss*0) for o in t.openings]; t.axes=[t._exchanges(a) for a in range(len(t.axes))]
    def base(self, chunk, x, solve):
        out = 0
        for w,c in self.blend:
            t = x*self.pre*(1 if w is None else at_levels(w,chunk))
            self._modes.transform(t,True); solve(t,c*self._modes.eigenvalues); self._modes.transform(t,False)
            out = out + t*self.post
        if self._term._grid.cells is not None:
            t = x*self.jac; solve(t,self.diag); out += t
        return out
    def apply(self, chunk, x, out, solve, transpose):
        y = self.base(chunk,x,solve)
        if self.mean is not None and E('S',1):
            z = np.zeros_like(y); self.inv.add_product(chunk,y,z); self.mean.add_product(chunk,-y,z)
            y += self.base(chunk,z,solve)
        out[...] = y
