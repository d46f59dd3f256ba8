"""A PyMC model's log density and gradient as machine code, cached by the model's structure."""
