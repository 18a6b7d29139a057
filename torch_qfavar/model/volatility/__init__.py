"""The variances of the VAR's shocks: constant or stochastic, with normal or fat tails."""
