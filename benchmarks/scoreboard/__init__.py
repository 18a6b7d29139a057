"""Every model against every rival, on seven real panels and their twelve targets."""
