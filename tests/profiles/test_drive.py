import numpy as np
import pytest
from numpy.testing import assert_allclose

from socmc.errors import InputError
from socmc.profiles import Drive, Dst, Sequence


@pytest.fixture
def drive(tmp_path):
    def build(text, encoding="utf-8", **settings):
        (tmp_path / "speed.csv").write_text(text, encoding=encoding)
        return Drive(path=tmp_path / "speed.csv", **settings)

    return build


@pytest.mark.parametrize(
    "name, km", [("udds", 11.99), ("us06", 12.89), ("hwfet", 16.51), ("la92_reconstructed", 15.80), ("wltc_3b", 23.27)]
)
def test_schedules_cover_their_published_distance(data, name, km):
    profile = Drive(path=data / "drive_schedules" / f"{name}.csv")
    trace = profile.speed()
    assert np.trapezoid(trace.speed_mps, trace.time_s) / 1000 == pytest.approx(km, abs=0.02)
    current = profile.current(2, 1, 1)
    assert current.max() == 2 and current.min() < 0 < current.mean()


def test_road_load_against_worked_forces(drive):
    vehicle = {"mass_kg": 1000, "drag_area_m2": 0.5, "drivetrain_efficiency": 0.8, "regen_fraction": 0.5}
    profile = drive("time_s,speed_mps\n0,0\n1,0\n11,20\n12,20\n22,0\n", duration_s=22, **vehicle)
    watts = 300 + np.array([0, (2000 + 98.1 + 30) * 10 / 0.8, (98.1 + 120) * 20 / 0.8, (-2000 + 98.1 + 30) * 10 * 0.4])
    assert_allclose(profile.current(1, 1, 1), np.repeat(watts / watts[1], [1, 10, 1, 10]))
    assert Sequence(parts=[profile, Dst(), profile]).files() == (profile.path,)


@pytest.mark.parametrize("name, grade", [("cycGrade", 0.05), ("Grade (%)", 5), ("slope_deg", 2.862405)])
def test_a_hill_draws_more(drive, name, grade):
    text = f"t,mps,{name}\n0,10,0\n1,10,0\n2,10,{grade}\n3,10,{grade}\n"
    current = drive(text, drag_area_m2=0, auxiliary_w=0).current(1, 1, 1)
    assert current[2] / current[0] == pytest.approx(6 / np.hypot(1, 0.05))


@pytest.mark.parametrize(
    "text, settings",
    [
        ("cycSecs,cycMps\n0,0\n30,2.5\n60,10\n", {}),
        ("Speed (km/h),Time (min),note\n0,1,a\n9,1.5\n36,2,b\n", {}),
        ("My cycle, speed in town\n\nZeit;Tempo [m/s]\n0;0\n30;2,5\n\n60;10\n;\n", {"encoding": "utf-16"}),
        ("Test Time, secs\tTarget Speed, mph\n0\t0\n30\t5.592341\n60\t22.369363\n", {}),
        ("time,speed\nms,km/h\n0,0\n30000,9\n60000,36\n", {"encoding": "utf-8-sig"}),
        ("time,speed (m/s),acceleration (m/s2)\n0,0,1\n30,2.5,1\n60,10,1\n", {}),
        ("CYCSECS,CYCMPS,CYCGRADE\n0,0,0\n30,2.5,0\n60,10,0\n", {}),
        ("vitesse,time_min\n0,0\n9,0.5\n36,1\n", {"speed_unit": "km/h"}),
        ("time_s,speed_mps,grade\n0,0,\n30,2.5,\n60,10,\n", {}),
        ('time_ms,speed_mps\n0,0\n"30,000",2.5\n"60,000",10\n', {}),
        ("time_ms;speed_mps\n0;0\n30.000;2,5\n60.000;10\n", {}),
        ("0 0\n30 9\n60 36\n", {"speed_unit": "km/h"}),
    ],
)
def test_spellings_of_one_trace(drive, text, settings):
    trace = drive(text, **settings).speed()
    assert_allclose([trace.time_s, trace.speed_mps], [[0, 30, 60], [0, 2.5, 10]], rtol=1e-6)


@pytest.mark.parametrize(
    "text, unit, message",
    [
        ("", None, "fewer than two rows"),
        ("time,speed\n0,0\n1,1\n", None, "Set profile.speed_unit"),
        ("time,mph\n0,0\n1,1\n", "km/h", "says mph"),
        ("time,mph,kph\n0,0,0\n1,1,1.6\n", None, "2 speed columns"),
        ("time,mph\n0,n/a\n1,1\n2,1\n", None, "row 2: the speed 'n/a'"),
        ("time,mph\n0,0\n\n1,\n2,1\n", None, "row 4: the speed"),
        ("time,mph\n0,0\n1,1,5\n2,1\n", None, "row 3: more than 2 cells"),
        ("time,mph\n0,0\n1,1\n1,2\n", None, "row 4: time does not increase"),
        ("time,mph\n0,0\n1,-1\n", None, "row 3: the speed is negative"),
        ("time,mph\n0,0\n1,0\n", None, "zero throughout"),
        ("time,mph,grade\n0,0,0\n1,1,4\n", None, "row 3: the grade"),
        ("0,0\n60,120\n", "m/s", "row 2: the speed is above"),
    ],
)
def test_bad_files_are_refused(drive, text, unit, message):
    with pytest.raises(InputError, match=message):
        drive(text, speed_unit=unit).current(1, 1, 1)
