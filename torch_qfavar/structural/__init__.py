"""What each shock to the VAR does: responses, decompositions and connectedness."""
