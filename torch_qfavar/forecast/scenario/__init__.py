"""Forecasts that pass through given values."""
