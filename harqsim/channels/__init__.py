"""Channel models: flat fading laws, delay lines, and users' own taps, SNR logs and realisations."""
