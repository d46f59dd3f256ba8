"""Convergence, predictive checks, cross-validation and sensitivity to priors."""
