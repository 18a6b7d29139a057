"""The hidden states: the factors, and the gaps in the globals."""
