import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.io.lidar.writers import (
    TEXT_WRITERS,
    assert_same_scans,
    csv_text,
    galion_text,
    gate_table,
    halo_text,
    small_scans,
    windscanner_text,
)
from waketrack.core.errors import InputError, WaketrackWarning
from waketrack.core.settings import LidarSettings
from waketrack.io.lidar import read_scan_file
from waketrack.io.lidar.number_lines import parse_lines

pytestmark = pytest.mark.filterwarnings("error")
SCANS = small_scans()
TEXTS = {name: write(SCANS) for name, write in TEXT_WRITERS.items()}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "no_telling_name.dat"

    def read_content(content, **settings):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_scan_file(path, LidarSettings(**{"gate_length": 30, **settings}))

    return read_content


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize(
    "variant",
    [
        lambda text: text,
        lambda text: text.rstrip(),
        lambda text: text.replace("\r\n", "\n").replace("\n", "\n\n"),
        lambda text: text.replace("\r\n", "\n").replace("\n", "\r"),
        lambda text: text + "\0" * 100,
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: text.replace(",", ";").replace(".", ","),
    ],
)
def test_variants_read_alike(read, name, variant):
    assert_same_scans(read(variant(TEXTS[name])), SCANS)


@pytest.mark.parametrize("name", ["halo", "galion", "windscanner"])
def test_a_file_cut_short_keeps_its_whole_rays(read, name):
    with pytest.warns(WaketrackWarning, match="cut short.*kept: 5"):
        assert_same_scans(read(TEXTS[name][:-45]), SCANS.isel(time=slice(5)))


@pytest.mark.parametrize("name", TEXTS)
@given(share=st.floats(0.5, 1))
def test_no_cut_yields_a_wrong_value(read, name, share):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WaketrackWarning)
        found = read(TEXTS[name][: int(share * len(TEXTS[name]))])
    expected = SCANS.isel(time=slice(found.sizes["time"]))
    assert_same_scans(found, expected.where(found.radial_velocity.notnull().values))
    assert name == "csv" or found.radial_velocity.notnull().all()


PIECES = st.sampled_from(
    [b"", b"\n", b";", b",", b'"', b"-", b"9" * 30, b"1e999", b"nan", b"\0", b"\xff", b"0."]
)
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 80), PIECES | st.binary(max_size=4)), min_size=1, max_size=5
)


@pytest.mark.parametrize("name", [*TEXTS, "spinner"])
@given(edits=EDITS)
def test_damage_gives_data_or_our_own_error(read, name, edits):
    data = TEXTS.get(name, SPINNER * 3).encode()
    for place, length, piece in edits:
        at = int(place * len(data))
        data = data[:at] + piece + data[at + length :]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", WaketrackWarning)
        try:
            found = read(data)
        except InputError as error:
            assert "no_telling_name" in str(error)
        else:
            assert found.radial_velocity.size and (np.diff(found.time) >= np.timedelta64(0, "s")).all()


@given(st.lists(st.floats(-1e9, 1e9), min_size=1), st.sampled_from(["{:.4f}", "{:.6E}", "{:+g}", "{:.0f}"]))
def test_numbers_equal_pythons(numbers, form):
    texts = [form.format(number) for number in numbers]
    expected = [float(text) for text in texts]
    np.testing.assert_allclose(
        parse_lines(" ".join(texts).encode()).values, expected, rtol=1e-15, atol=1e-290
    )


def test_halo_hours_wrap_at_midnight(read):
    scans = small_scans(start="2023-12-31T23:59:58.2")
    assert_same_scans(read(halo_text(scans)), scans)
    late_header = halo_text(scans).replace("20231231 23:59:58", "20240101 00:00:00")
    assert_same_scans(read(late_header), scans)


def test_halo_tilt_and_width_are_optional(read):
    assert "pitch" not in read(halo_text(SCANS, tilt=""))
    found = read(halo_text(SCANS, width=" 0.0764 "))
    assert_same_scans(found, SCANS)
    assert (found["pitch"].values[0], found["roll"].values[0]) == (-0.2, 0.1)


def test_halo_overlapping_gates_step_by_one_sample(read):
    assert read(halo_text(SCANS, 90.0, "Stare - overlapping")).range.values.tolist() == [45, 54, 63, 72]


def test_halo_overlapping_gates_by_the_newer_formula(read):
    text = halo_text(SCANS).replace("(range gate + 0.5) * Gate length", "Gate length / 2 + (range gate x 3)")
    assert read(text.replace("No. of rays", "No. of waypoints")).range.values.tolist() == [15, 18, 21, 24]


def test_halo_zeros_within_the_file_cost_one_ray(read):
    text = TEXTS["halo"].replace("2.1000 1.079433", "\0" * 15)
    with pytest.warns(WaketrackWarning, match="kept: 5"):
        assert_same_scans(read(text), SCANS.drop_isel(time=2))


def test_halo_intensity_below_one_is_no_signal(read):
    assert read(TEXTS["halo"].replace("1.100000", "0.981046")).cnr[0, 0] == pytest.approx(-60)


def test_halo_ray_with_a_lost_line_is_left_out(read):
    text = TEXTS["halo"].replace("  1 2.1000 1.079433  1.569249E-6\r\n", "")
    with pytest.warns(WaketrackWarning, match="lines left out: 4"):
        assert_same_scans(read(text), SCANS.drop_isel(time=2))


def test_halo_wrong_gate_count(read):
    with pytest.warns(WaketrackWarning, match="says 3 gates, but the rays have 4"):
        assert_same_scans(read(TEXTS["halo"].replace("gates:\t4", "gates:\t3")), SCANS)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        ("Dear reader,\nthese are notes.\n", "not a lidar file"),
        ("Columns: time, az, el, range\nAll, as agreed, in SI units.\n", "not a lidar file"),
        (TEXTS["halo"][:120], "header is cut short"),
        (TEXTS["halo"].partition("****")[0] + "****\r\n", "no whole ray"),
        (TEXTS["halo"].replace("gates:\t4", "gates:\t4000000000"), "4,000,000,000 gates"),
        (TEXTS["halo"].replace("20240629", "20241329"), "does not exist"),
        (TEXTS["csv"].replace("range", "d"), r"no column for range.*names = \{ range"),
        (TEXTS["csv"].replace("range", "range [furlong]"), "units 'furlong'"),
    ],
)
def test_bad_files_get_their_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_galion_gate_length(read):
    assert read(galion_text(SCANS), gate_length=18).range.values.tolist() == [9, 27, 45, 63]
    with pytest.warns(WaketrackWarning, match="30 m is assumed; set gate_length"):
        assert_same_scans(read(galion_text(SCANS), gate_length=None), SCANS)


def test_galion_scans_of_different_lengths_in_one_file(read):
    short = small_scans(rays=2, gates=3, start="2024-06-29T12:01")
    found = read(
        galion_text(SCANS)
        + galion_text(short).split("Roll\r\n")[1]
        + galion_text(small_scans(rays=1, start="2024-06-29T12:02")).split("Roll\r\n")[1]
    )
    assert found.radial_velocity.count("gate").values.tolist() == [4] * 6 + [3, 3, 4]


def test_windscanner_counters_and_changing_gates(read):
    longer = small_scans(rays=2, gates=5, start="2024-06-29T12:01")
    found = read(windscanner_text(SCANS, "0;7;100") + windscanner_text(longer, "0;7;100"))
    assert found.radial_velocity.count("gate").values.tolist() == [4] * 6 + [5, 5]
    assert np.isnan(read(TEXTS["windscanner"].replace(";0.100;", ";;")).radial_velocity[0, 1])


SPINNER = "0\t1464600000500000000\t7.5\t0.5\t100\t6.27\t0.5\t0\t70\t0.01\t0.0002\n"


def test_spinner_beam_to_the_left(read):
    with pytest.warns(WaketrackWarning, match="axes"):
        ray = read(SPINNER).isel(time=0, gate=0)
    assert [ray.azimuth, ray.elevation, ray.range, ray.radial_velocity, ray.cnr] == pytest.approx(
        [-30, 0, 70, 7.5, 20]
    )
    assert ray.time == np.datetime64("2016-05-30T09:20:00.5")


def test_csv_through_names_and_units_in_any_order(read):
    table = gate_table(SCANS).sample(frac=1, random_state=1).assign(range=lambda rows: rows["range"] / 1000)
    names = {"time": "Zeit", "azimuth": "phi", "elevation": "theta", "range": "r", "radial_velocity": "v"}
    text = "Campaign 7\n" + table.rename(columns=names).to_csv(index=False, sep="\t")
    assert_same_scans(read(text, names=names, units={"range": "km"}), SCANS)


def test_windcube_csv_export(read):
    header = "Timestamp;Azimuth [°];Elevation [°];Range [m];"
    header += "Radial Wind Speed [m/s];CNR [dB];Confidence Index Status"
    rows = ["2019-11-24 00:09:15.5;3;1;50;7.25;-20;1", "2019-11-24 00:09:15.5;3;1;75;-9999;-35;0"]
    found = read("\n".join([header, *rows, ""]).encode("cp1252"))
    np.testing.assert_array_equal(found.radial_velocity, [[7.25, np.nan]])
    assert found.vendor_flag.values.tolist() == [[0, 1]]


@pytest.mark.parametrize("verdicts", [("1", "0"), ("True", "False")])
def test_older_windcube_csv_export(read, verdicts):
    header = "Timestamp,Azimuth [ø],Elevation [ø],Range [m],RWS [m/s],CNR [db],Confidence Index [%],Status"
    rows = [f"2017/02/11 12:00:00.303,3,1,{50 + 25 * gate},7.25,-9,100,{verdicts[gate]}" for gate in (0, 1)]
    found = read("\n".join([header, *rows, ""]).encode("cp1252"))
    assert found.vendor_flag.values.tolist() == [[0, 1]]
    assert found.time[0] == np.datetime64("2017-02-11T12:00:00.303")


def test_csv_ranges_that_differ_from_ray_to_ray(read):
    scans = SCANS.assign_coords(range=(("time", "gate"), SCANS.range.values + np.arange(6)[:, None]))
    assert_same_scans(read(csv_text(scans)), scans)


def test_csv_day_or_month_first(read):
    assert_same_scans(read(TEXTS["csv"].replace("2024-06-29T", "29.06.2024 ")), SCANS)
    unclear = TEXTS["csv"].replace("2024-06-29T", "03/04/2024 ")
    with pytest.raises(InputError, match="day_first"):
        read(unclear)
    assert read(unclear, day_first=True).time[0] == np.datetime64("2024-04-03T12:00")
    assert read(unclear, day_first=False).time[0] == np.datetime64("2024-03-04T12:00")
