"""Orbits whose averaged lifetimes are held to those of full integration."""

from orbitsweep.jobs.job import load_job


def orbit(low, high, i, raan=0, argp=0, epoch="2005-03-01", center="earth", radius=6378.137):
    angles = {key: f"{value} deg" for key, value in {"i": i, "raan": raan, "argp": argp, "true_anomaly": 20}.items()}
    size = {"a": f"{radius + (low + high) / 2} km", "e": (high - low) / (2 * radius + low + high)}
    return {"center": center, "epoch": epoch} | size | angles


def air(area_to_mass):
    return {"zonal": 4, "drag": {"atmosphere": "nrlmsise-00", "area_to_mass": f"{area_to_mass} m^2/kg"}}


def every_force(area_to_mass):
    return air(area_to_mass) | {"bodies": ["sun", "moon"], "radiation": {"area_to_mass": f"{area_to_mass} m^2/kg"}}


GTO, EVERY_FORCE = orbit(180, 35786, 27, argp=178), every_force(0.02)
MARTIAN_AIR = {"area_to_mass": "0.01 m^2/kg", "density": "1e-10 kg/m^3", "altitude": "160 km", "scale_height": "10 km"}
ORBITS = {
    "a sun-synchronous orbit at 450 km": (orbit(450, 460, 97.3), air(0.01)),
    "an equatorial orbit at 400 km": (orbit(400, 400, 0), air(0.01)),
    "a retrograde one": (orbit(400, 400, 180), air(0.01)),
    "the space station's, under 8x8": (
        orbit(380, 420, 51.6),
        every_force(0.01) | {"zonal": 0, "gravity": {"degree": 8}},
    ),
    "a drag sail at 750 km": (orbit(750, 750, 60, epoch="1999-01-01"), every_force(1)),
    "220 by 3,000 km at the critical inclination": (orbit(220, 3000, 63, argp=270), air(0.01)),
    "a Molniya orbit": (orbit(600, 39750, 63.4, 180, 280), every_force(0.01)),
    "170 by 400 km over Mars": (
        orbit(170, 400, 93, center="mars", radius=3396.19),
        {"zonal": 2, "j2": 1.9566e-3, "drag": MARTIAN_AIR},
    ),
}


def lifetimes(orbit, forces, values=None, **keys):
    """In days, of one case or of those that have these values."""
    model = load_job({"model": {"kind": "lifetime", "orbit": orbit, "forces": forces, **keys}}).model
    outcome = model.with_values(values or {}).evaluate(max(map(len, values.values())) if values else 1)
    assert outcome.statuses.ok.all()
    return outcome.columns["lifetime_d"]
