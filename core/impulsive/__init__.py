"""Burns joined by perturbed coasts: Lambert arcs by shooting, n-impulse plans and the primer vector."""
