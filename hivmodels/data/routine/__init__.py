"""Routine data as programmes keep them: HIV testing in pregnancy, and numbers on ART."""
