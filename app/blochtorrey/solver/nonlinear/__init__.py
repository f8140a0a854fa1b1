"""Windows with a reaction: their equations, a predictor, one SNES, and a guarded fallback."""
