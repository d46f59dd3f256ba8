"""Bytes to cells as written: text, workbooks and statistical packages. Knows nothing of HIV."""
