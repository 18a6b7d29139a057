"""A basis over levels: the equations' likelihood when a few components stand for the whole grid.

Each component has an equation like a level's, and the quantile at q is Σ_k b_k(q) × component k.
"""
