"""From any PyMC model to draws, their checks and the table of estimates."""
