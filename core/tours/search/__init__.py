"""A search for tours: legs on a grid of dates, matched at flybys, in the manner of JPL's Star."""
