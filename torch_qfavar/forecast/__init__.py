"""Simulated paths, and what is read from them: quantiles, risks, densities and scenarios."""
