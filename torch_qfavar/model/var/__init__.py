"""The VAR that joins the globals and the factors."""
