"""Files to checked, canonical tables. Knows no model."""
