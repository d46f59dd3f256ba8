"""Spectrum's .PJNZ files: the archive, its projection, the surveillance data of EPP, and our tables from them."""
