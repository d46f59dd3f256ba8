"""Simulators with a known truth. They import no model code, so that each checks the other."""
