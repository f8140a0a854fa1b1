"""Studies made of many solves: comparisons, convergence, spectra and benchmarks."""
