"""Entropic tilting: a forecast centred on a projection, or made to meet other views."""
