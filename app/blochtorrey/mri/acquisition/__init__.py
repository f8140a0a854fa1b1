"""What a scanner plays: waveforms, measurements, and the files that list them."""
