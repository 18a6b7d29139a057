"""The measurement equations: each series' quantile as a weighted regression on some terms."""
