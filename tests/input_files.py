"""Small files of each form that is read. All are made up, except the TLE, which is Vallado's test case 00005."""

import json
import math
import shutil
import tempfile

import numpy as np
import spiceypy
from jplephem.daf import DAF

from orbitsweep.core.bodies import AU, EARTH, MOON, SUN
from orbitsweep.core.forces.harmonics import built_in
from orbitsweep.jobs.schema.dates import read_date

TLE = [
    "1 00005U 58002B   00179.78495062  .00000023  00000-0  28098-4 0  4753",
    "2 00005  34.2682 348.7242 1859667 331.7664  19.3264 10.82419157413667",
]
TLE_STATES = {  # by minutes from its epoch: Vallado and others, "Revisiting Spacetrack Report #3" (2006)
    0: [7022.46529266, -1400.08296755, 0.03995155, 1.893841015, 6.405893759, 4.534807250],
    360: [-7154.03120202, -3783.17682504, -3536.19412294, 4.741887409, -4.151817765, -2.093935425],
}
MEAN_ELEMENTS = {"EPOCH": "2000-06-27T18:50:19.733568", "MEAN_MOTION": 10.82419157, "ECCENTRICITY": 0.1859667}
MEAN_ELEMENTS |= {"INCLINATION": 34.2682, "RA_OF_ASC_NODE": 348.7242, "ARG_OF_PERICENTER": 331.7664}
MEAN_ELEMENTS |= {"MEAN_ANOMALY": 19.3264, "BSTAR": 2.8098e-5, "MEAN_MOTION_DOT": 2.3e-7, "MEAN_MOTION_DDOT": 0}
AXES = ["X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT"]
NOON = 7 * 86400.0  # 2000-01-08T12:00:00 TDB
COVARIANCE = np.diag([1.0, 4.0, 9.0, 1e-6, 4e-6, 9e-6]) + 1e-3 * (np.eye(6, k=4) + np.eye(6, k=-4))


def low(seconds=0.0):
    return spiceypy.conics([7000.0, 0.05, 0.9, 0.4, 1.1, 2.0, 0.0, EARTH.mu], seconds)


ROCK = {"q": 1.125, "e": 0.25, "i": 7.5, "om": 80.25, "w": 73.125, "ma": 40.5}  # at NOON
MOTION = np.degrees(np.sqrt(SUN.mu / (1.5 * AU) ** 3)) * 86400
PERIHELION_JD = 2451552.0 - ROCK["ma"] / MOTION


def rock(tdb=NOON):
    """On the ecliptic."""
    angles = np.radians([ROCK[name] for name in ("i", "om", "w", "ma")])
    return spiceypy.conics([ROCK["q"] * AU, ROCK["e"], *angles, NOON, SUN.mu], tdb)


def keywords(values):
    return "".join(f"{key} = {value}\n" for key, value in values.items())


def message(kind, frame="ICRF", scale="TDB", **more):
    head = {f"CCSDS_{kind}_VERS": "2.0", "CREATION_DATE": "2000-01-01T00:00:00", "ORIGINATOR": "TEST"}
    about = {"OBJECT_NAME": "PROBE", "OBJECT_ID": "2000-001A", "CENTER_NAME": "EARTH", "REF_FRAME": frame}
    about = keywords(about | {"TIME_SYSTEM": scale} | more)
    return keywords(head) + (f"META_START\n{about}META_STOP\n" if kind == "OEM" else about)


def opm(covariance_frame="ICRF", frame="ICRF"):
    lower = {f"C{AXES[j]}_{AXES[k]}": COVARIANCE[j, k] for j in range(6) for k in range(j + 1)}
    state = {"EPOCH": "2000-008T12:00:00"} | dict(zip(AXES, low(), strict=True))
    return message("OPM", frame) + keywords(state | {"COV_REF_FRAME": covariance_frame} | lower)


def omm():
    return message("OMM", "TEME", "UTC", MEAN_ELEMENT_THEORY="SGP4") + keywords(MEAN_ELEMENTS)


def oem():
    rows = (f"2000-01-08T12:{minute:02}:00 {' '.join(map(str, low(60.0 * minute)))}\n" for minute in range(12))
    return message("OEM", START_TIME="2000-01-08T12:00:00", STOP_TIME="2000-01-08T12:11:00") + "".join(rows)


def sp3():
    def lines(minute):
        return f"*  2000  1  8 12 {minute:2}  0.00000000\nPL01" + "".join(f"{x:14.6f}" for x in low(60.0 * minute)[:3])

    return "#dP2000  1  8 12  0  0.00000000\n%c L  cc GPS ccc\n" + "\n".join(map(lines, range(12))) + "\nEOF\n"


def horizons(form):
    head = "Target body name: Rock (2000 AA)   {source: made up}\nCenter body name: Sun (10)   {source: DE441}\n"
    head += "Center-site name: BODY CENTER\nKeplerian GM    : 2.9591220828411951E-04 au^3/d^2\nOutput units    : AU-D\n"
    head += "Output type     : GEOMETRIC\nReference frame : Ecliptic of J2000.0\n"
    names, state = ["X", "Y", "Z", "VX", "VY", "VZ"], rock() / AU * np.repeat([1, 86400], 3)
    if form == "elements":
        names, true_anomaly = ["QR", "EC", "IN", "OM", "W", "TA"], spiceypy.oscltx(rock(), NOON, SUN.mu)[8]
        state = [*list(ROCK.values())[:5], np.degrees(true_anomaly)]
    if form == "csv":
        head += f"JDTDB, Calendar Date (TDB), {', '.join(names)},\n****\n"
        return f"{head}$$SOE\n2451552.0, A.D. 2000-Jan-08 12:00:00.0000, {', '.join(map(str, state))},\n$$EOE\n"
    cells = " ".join(f"{name:2}={value: .15E}" for name, value in zip(names, state, strict=True))
    return f"{head}JDTDB\n$$SOE\n2451552.000000000 = A.D. 2000-Jan-08 12:00:00.0000 TDB\n {cells}\n$$EOE\n"


def small_body():
    elements = [{"name": name, "value": f"{value:.12f}"} for name, value in (ROCK | {"tp": PERIHELION_JD}).items()]
    orbit = {"epoch": "2451552.0", "equinox": "J2000", "elements": elements}
    return json.dumps({"object": {"fullname": "Rock (2000 AA)"}, "orbit": orbit})


def catalog(**changes):
    """None removes a column."""
    cells = {"full_name": "rock", "epoch": "2451552.0"} | {key: f"{value:.10f}" for key, value in ROCK.items()}
    cells = {key: str(value) for key, value in (cells | changes).items() if value is not None}
    return f"{','.join(cells)}\n{','.join(cells.values())}\n"


def mpcorb():
    angles = [ROCK["ma"] - 0.5 * MOTION, ROCK["w"], ROCK["om"], ROCK["i"]]
    line = "99999    9.0   0.15 K0018 " + "".join(f"{each:9.5f}  " for each in angles)
    return "A title\n" + "-" * 160 + "\n" + f"{line}0.2500000 {MOTION:11.8f}   1.5000000".ljust(166) + "(99999) Rock\n"


def comet_els():
    angles = "".join(f"{ROCK[name]:8.4f}  " for name in ("w", "om", "i"))
    return f"    CK00A010  1999 10 {PERIHELION_JD - 2451451.5:7.4f}  1.125000  0.250000  {angles}".ljust(102) + "Rock\n"


LAUNCHERS = (
    "#EMTG launch vehicle library\nSmall 0 -28.5 28.5 0 40 0.0 5000.0 -90.0 0.5\nBig 0 -28.5 28.5 0 60 9000 -99\n"
)
SCHATTEN = "NOMINAL TIMING\nmo. yr.  mean +2sig -2sig ap\nBEGIN_DATA\n" + "".join(
    f" {month} 2031 200 220 180 30 1 2 3 4 5 6 7 8\n" for month in range(1, 9)
)


def write_type_21(path, body, first, last, terms=15):
    """The rock on ICRF axes, as Horizons writes it: each record has the modified divided differences of its pull."""
    ends, records = np.arange(first, last + 1.0, 5 * 86400.0)[1:], []
    backs = 86400.0 * np.arange(terms + 1)
    for end in ends:
        places = np.array([rock(end - back)[:3] for back in backs[:8]])
        pulls = -SUN.mu * places / np.linalg.norm(places, axis=1, keepdims=True) ** 3
        differences = np.zeros((3, terms))  # at even steps they are backward differences
        differences[:, :8] = np.transpose([np.diff(pulls[::-1], k, axis=0)[-1] for k in range(8)])
        records += [end, *backs[1:], *rock(end).reshape(2, 3).T.ravel(), *differences.ravel(), 9, 8, 8, 8]
    with tempfile.TemporaryDirectory() as folder:  # SPICE writes the file's head, and jplephem adds the segment
        handle = spiceypy.spkopn(f"{folder}/head.bsp", "made up", 0)
        spiceypy.spkw05(handle, -1, 10, "J2000", 0.0, 1.0, "unused", SUN.mu, 1, [rock()], [0.0])
        spiceypy.spkcls(handle)
        shutil.copy(f"{folder}/head.bsp", path)
    with open(path, "r+b") as file:
        numbers = np.array([*records, *ends, *ends[99::100], terms, len(ends)])
        DAF(file).add_array(b"made up", (first, ends[-1], body, 10, 1, 21), numbers)
        file.write(bytes(-file.seek(0, 2) % 1024))


def field_text(form, field=built_in(MOON)):  # noqa: B008
    """The Moon's field to degree 6, as each kind of file has it."""
    terms = [(n, m, field.c[n, m], field.s[n, m]) for n in range(2, 7) for m in range(n + 1)]
    head = f"gravity_constant {field.mu * 1e9:.16e}\nradius {field.radius * 1e3}\n"
    if form == "cof":
        lines = (f"RECOEF  {n:3}{m:3}   {c:21.14e}" + f"{s:21.14e}" * (m > 0) for n, m, c, s in terms)
        return (
            f"COMMENT   1\nC 1\nPOTFIELD  6  6  0 {field.mu * 1e9:.14e} {field.radius * 1e3:.14e} 1.0\n"
            + "\r\n".join(lines)
            + "\nEND"
        )
    if form.startswith("pds"):
        sizes = f"{field.radius}, {field.mu}" if form == "pds" else f"{field.mu * 1e9}, {field.radius * 1e3}"
        return f" {sizes}, 0.1E-04, 6, 6, 1, 0.0, 0.0\n" + "".join(
            f"{n:5},{m:5},{c:.16E},{s:.16E},0.0,0.0\n" for n, m, c, s in terms
        )
    if form == "unnormalised":
        sizes = [
            math.sqrt((2 - (m == 0)) * (2 * n + 1) * math.factorial(n - m) / math.factorial(n + m))
            for n, m, *_ in terms
        ]
        return (
            head
            + "norm unnormalized\nend_of_head\n"
            + "".join(f"gfc {n} {m} {c * k} {s * k}\n" for (n, m, c, s), k in zip(terms, sizes, strict=True))
        )
    lines = [f"gfc {n} {m} {c} {s} 0 0" for n, m, c, s in terms[1:]]
    years, c20 = (
        (read_date("2021-04-01T12:00").reading - read_date("2010-01-01").reading) / (365.25 * 86400),
        terms[0][2],
    )
    c20 -= 1e-6 * years + 2e-6 * np.cos(4 * np.pi * years) + 3e-6 * np.sin(4 * np.pi * years)
    span = "20100101.0000 20300101.0000" * (form == "icgem2.0")
    lines += [f"gfct 2 0 {c20} 0 0 0 {span or 20100101}", f"trnd 2 0 1e-6 0 0 0 {span}"]
    lines += [f"acos 2 0 2e-6 0 0 0 {span} 0.5", f"asin 2 0 3e-6 0 0 0 {span} 0.5"]
    lines += ["gfct 2 0 0.1 0 0 0 19900101.0000 20100101.0000"] * bool(span)
    return head + f"format {form}\nend_of_head\n" + "\n".join(lines)


WEATHER = {
    "csv": "DATE,AP_AVG,F10.7_OBS,F10.7_DATA_TYPE,F10.7_OBS_CENTER81\n"
    + "".join(f"2021-04-{d:02},30,200.0,OBS,200.0\n" for d in range(1, 6)),
    "spreadsheet": "\ufeffDate;Ap_avg;F10.7_obs;F10.7_obs_center81\r\n"
    + "".join(f"2021/04/{d:02};30;200,0;200,0\r\n" for d in range(5, 0, -1)),
    "txt": "BEGIN OBSERVED\n"
    + "".join(f"2021 04 {d:02}{30:72}{'':30} 200.0 200.0 150.0\n" for d in range(1, 6))
    + "END OBSERVED\n",
}


KERNEL = """KPL/PCK
A made-up asteroid. BODY2099999_GM = 1 is only a comment here.
\\begindata
NAIF_BODY_NAME += 'Pebble'
NAIF_BODY_CODE += 2099999
BODY2099999_GM = 2.5D-1
BODY2099999_RADII = ( 40, 38,
                      30 )
BODY2099999_POLE_RA = ( 80. 0.1 0. )
BODY2099999_POLE_DEC = ( -60. 0. 0. )
BODY2099999_PM = ( 10. 1440. 0. )
\\begintext
"""
