"""Low thrust over any number of revolutions, by sparse multiple shooting in equinoctial elements."""
