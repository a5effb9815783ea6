"""Gravity by Taylor series: a point mass, J2 and third bodies. It is several times as fast as DOP853."""
