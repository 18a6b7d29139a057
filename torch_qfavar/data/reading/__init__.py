"""From files' series to a panel: which are wanted, their names, and one calendar for all."""
