"""Events along paths, such as a recession, and the shocks that bring them about."""
