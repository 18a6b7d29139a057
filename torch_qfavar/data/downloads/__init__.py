"""Sources on the web, and the dated copies that are kept of them."""
