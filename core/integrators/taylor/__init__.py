"""Gravity by Taylor series: a point mass, J2 to J4 about the z axis, and third bodies. It is the quickest method."""
