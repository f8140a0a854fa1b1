"""The MRI signal: acquisitions, the signal's equation, its solver, its accuracy and its output."""
