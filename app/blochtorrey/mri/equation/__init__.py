"""The equation of the MRI signal on a grid.

With the waveform reversed in time, q = γ∫g and Φ = i q·x + t/T₂, it is D^α w = e^Φ R (e^−Φ w) with
w = 1 at t = 0 (Carmi, Turgeman and Barkai, arXiv:1004.0943). The unknown is M = e^−Φ w, which stays
bounded, so it is the time matrix that is conjugated. Along a periodic axis q·x can't be a part of
Φ, and gives diffusion a Bloch shift instead.

Several measurements with one waveform are solved together. A vector is real, and is indexed
[t, measurement, x, y, z, real or imaginary].
"""
