"""Quarterly indicators in a monthly panel. They load on the monthly series, and have no factors."""
