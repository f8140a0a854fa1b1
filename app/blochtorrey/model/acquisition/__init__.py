"""What a scanner plays: waveforms, measurements, their files and their units."""
