"""Numerics. Lengths are km, times are seconds (dates: TDB seconds past J2000), angles are radians."""
