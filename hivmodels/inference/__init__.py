"""Sampling, diagnostics, summaries, checks and storage, for any PyMC model."""
