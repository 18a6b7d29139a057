"""What sets the level of risk at each date."""
