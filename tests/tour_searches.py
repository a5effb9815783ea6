"""Flyby searches that both the tests and the benchmarks run."""

from truth import reference

FLOWN, STAR = (reference("tours")[key] for key in ("flown", "star"))


def search_for(name, via, flybys, c3, years, **keys):
    """Given only a flown mission's launch year and target, some candidate planets, and generous limits."""
    year, target = FLOWN[name][0]["utc"][:4], FLOWN[name][-1]["body"]
    model = {"kind": "flyby-tour", "sequence": ["earth", target], "arrival": "flyby", "min_flyby_altitude": "200 km"}
    limits = {"c3": {"max": f"{c3} km^2/s^2"}, "vinf_arrive": {"max": "7 km/s"}, "flight_time": {"max": f"{years} yr"}}
    depart = {"start": f"{year}-01-01", "stop": f"{year}-12-31", "step": "5 d"}
    study = {"kind": "flyby-search", "depart": depart, "step": "5 d", "via": via, "flybys": {"max": flybys}}
    return {"model": model, "study": study | {"limits": limits} | keys}


def star_problem(name):
    """As the other tool was given it. Its limit of 0.05 km/s at each of two flybys is 0.1 for both."""
    given = STAR[name]
    step, (launch, *flybys, arrive) = given["step_d"] if name != "clipper" else 1, given["vinf_max_km_s"]
    model = {"kind": "flyby-tour", "sequence": given["sequence"], "arrival": "flyby", "max_revolutions": 1}
    limits = {"vinf_depart": launch, "vinf_arrive": arrive, "dv_on_the_way": given.get("dv_total_max_km_s", 0.1)}
    study = {
        "kind": "flyby-search",
        "depart": {"start": f"{given['launch'][0]} TDB", "stop": f"{given['launch'][1]} TDB", "step": f"{step} d"},
        "step": f"{step} d",
        "leg_time": [{"min": f"{low} d", "max": f"{high} d"} for low, high in given["legs_d"]],
        "limits": {key: {"max": f"{most} km/s"} for key, most in limits.items()},
        "max_flyby_vinf": f"{max(flybys)} km/s",
        "deep_space_burns": "all" if "deep_space_burns" in given else "none",
        "refine": False,
    }
    study["limits"]["flight_time"] = {"max": f"{given['total_max_d']} d"}
    return {"model": model | {"min_flyby_altitude": f"{given['least_altitude_km']} km"}, "study": study}
