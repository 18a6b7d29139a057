"""Every model against every rival, on four real panels and their eight targets."""
