"""Whether an image can be believed, by the power spectrum and the bispectrum."""
