import astropy.coordinates as sky
import numpy as np
import pytest
from astropy import units
from astropy.time import Time
from astropy.utils import iers
from numpy.linalg import norm
from truth import reference

from orbitsweep.core.bodies import BODIES, EARTH, MOON, find_body
from orbitsweep.core.frames.named import frame_about
from orbitsweep.jobs.schema.dates import read_date

iers.conf.auto_download = False
STATE = np.array([-1833.1, 6461.0, -1125.4, -0.0162, -1.308, -7.5385])
MILLIARCSECOND = np.radians(1 / 3.6e6)
ASTROPYS = {
    "itrf": lambda time: sky.ITRS(obstime=time),
    "teme": lambda time: sky.TEME(obstime=time),
    "tod": lambda time: sky.TETE(obstime=time),
    "mod": lambda time: sky.PrecessedGeocentric(obstime=time, equinox=time),
}


@pytest.mark.parametrize("date", ["1998-07-04T03:00:00", "2016-12-31T23:59:59", "2024-05-10T17:00:00"])
@pytest.mark.parametrize("name", ASTROPYS)
def test_the_earths_frames_against_astropy(name, date):
    def theirs(seconds):
        time = Time(date) + seconds * units.s
        place = sky.CartesianRepresentation((STATE[:3] + seconds * STATE[3:]) * units.km)
        return sky.GCRS(place, obstime=time).transform_to(ASTROPYS[name](time)).cartesian.xyz.value

    with iers.earth_orientation_table.set(iers.IERS_B.open()):
        before, now, after = map(theirs, (-0.5, 0.0, 0.5))
    ours = frame_about(name, EARTH).from_icrf(read_date(date).tdb, STATE)
    assert norm(ours[:3] - now) < 2 * MILLIARCSECOND * norm(now)
    assert norm(ours[3:] - (after - before)) < 2e-7


@pytest.mark.parametrize("name", reference("rotations")["bodies"])
def test_each_bodys_axes_against_spice(name):
    given = reference("rotations")
    for date, expected in zip(given["dates_tdb_s"], given["bodies"][name], strict=True):
        ours = frame_about("body-fixed", BODIES[name]).from_icrf(date, np.array(given["state"], float))
        assert ours == pytest.approx(expected, rel=0, abs=2e-6)
        assert ours[3:] == pytest.approx(expected[3:], rel=0, abs=2e-8)


def test_the_axes_of_the_moons_field_against_de421():
    for date, axes in reference("rotations")["moon_principal_axes"]:
        assert np.abs(MOON.rotation.of_field(date).axes() - axes).max() < np.radians(0.005)


def test_gps_time():
    assert read_date("2022-01-01T00:00:00 GPS").tdb == pytest.approx(read_date("2021-12-31T23:59:42").tdb, abs=1e-6)
    assert read_date("1980-01-06").reading_in("GPS") == pytest.approx(read_date("1980-01-06").reading, abs=1e-6)


def test_an_id_finds_the_body_and_stays_its_label():
    for written, name in ((502, "europa"), (20000001, "ceres"), (599, "jupiter-center")):
        assert (find_body(written).name, find_body(written).mu) == (str(written), BODIES[name].mu)
    assert find_body(399).name == "earth"
