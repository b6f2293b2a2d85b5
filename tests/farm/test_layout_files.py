import numpy as np
import pytest
from pyproj import Transformer

from waketrack import InputError, WaketrackWarning
from waketrack.farm import bearings, locate
from waketrack.io.layout import read_layout


@pytest.fixture
def read(tmp_path):
    def read(text, name="layout.csv", **others):
        for other, content in others.items():
            (tmp_path / f"{other}.yaml").write_text(content)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return {key: values.values.tolist() for key, values in read_layout(tmp_path / name).variables.items()}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "turbine,east,north\nA1,0,340.5\nA2,40,0\n",
        "Name;Northing (m);Easting (m)\nA1;340,5;0\nA2;0;40\n;;\n",
        "name,X (Northing),Y (Easting),Zone\nA1,340.5,0,1\nA2,0,40,2\n",
        "turbine x y\nA1 0 340.5\nA2 40 0\n",
        "Wind_turbine_name,x [km],y [km],latitude,longitude\nA1,0,0.3405,50,5\nA2,0.04,0,50.1,5\n",
    ],
)
def test_tables_in_metres(read, text):
    layout = read(text)
    assert layout["turbine"] == ["A1", "A2"]
    assert layout["east"] + layout["north"] == pytest.approx([0, 40, 340.5, 0])


def test_a_table_in_degrees_with_sizes(read):
    layout = read(
        "Title,Rated power (kW),Hub Height (m),Rotor Diameter (m),Latitude,Longitude,Elevation (m)\n"
        "Site 1,2050,78.5,92,-60,179.995,145\nSite 2,2050,,82,-60,-179.995,156\n"
    )
    # At 60 degrees, one of longitude is 55800 m.
    assert layout["east"] == pytest.approx([0, 558.0], abs=0.05)
    assert layout["rotor_diameter"] == [92, 82] and layout["elevation"] == [145, 156]
    assert layout["hub_height"][0] == 78.5 and np.isnan(layout["hub_height"][1])


def test_a_windio_system_with_included_farm_and_turbine_types(read):
    farm = """
layouts:
  - coordinates: {x: [0, 1.0e3], y: [50., 0], z: [3, 4]}
    turbine_identifiers: [010, WT02]
    turbine_types: [1, 0]
turbine_types:
  0: {rotor_diameter: 198, hub_height: 119}
  1: !include large.yaml
"""
    system = "site: !include absent.nc\nwind_farm: !include farm.yaml\n"
    layout = read(system, "system.yaml", farm=farm, large="rotor_diameter: 240\nhub_height: 150")
    assert layout == {
        "turbine": ["010", "WT02"],
        "east": [0, 1000],
        "north": [50, 0],
        "elevation": [3, 4],
        "rotor_diameter": [240, 198],
        "hub_height": [150, 119],
    }


def test_an_earlier_windio_farm_whose_turbine_file_is_missing(read):
    text = (
        "layouts:\n  initial_layout:\n    coordinates: {x: [0, 9], y: [0, 700]}\nturbines: !include gone.yaml"
    )
    with pytest.warns(WaketrackWarning, match="gone.yaml"):
        layout = read(text, "farm.yaml")
    assert layout["north"] == [0, 700] and np.isnan(layout["rotor_diameter"]).all()


def test_floris_files(read):
    text = "farm:\n  layout_x: [0, 630]\n  layout_y: [5, 0]\n  turbine_type: [nrel_5MW, {rotor_diameter: 90}]"
    layout = read(text, "gch.yaml")
    assert (layout["turbine"], layout["east"], layout["rotor_diameter"][1]) == (["T1", "T2"], [0, 630], 90)
    old = '{"farm": {"properties": {"layout_x": [0, 630], "layout_y": [5, 0]}},'
    old += '"turbine": {"properties": {"rotor_diameter": 126}}}'
    assert read(old, "input.json")["rotor_diameter"] == [126, 126]


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("turbine,a,b\nT1,1,2\n", "l.csv", "no columns say where"),
        ("turbine,east,north\nT1,0,0\nT1,0,500\n", "l.csv", "T1 is listed more than once"),
        ("turbine,east,north\nT1,0,0\nT2,,500\n", "l.csv", "T2 has no number for east"),
        ("turbine,x,y\nT1,5.58,48.45\nT2,5.59,48.44\n", "l.csv", "latitude and longitude"),
        ("turbine,lat,lon\nA,48.45,5.58\nB,48.44,5.59\nC,5.6,48.4\n", "l.csv", "C stands .* km from"),
        ("turbine,lat,lon\nA,5400000,500000\n", "l.csv", "out of range"),
        ("turbine,x,y,rotor_diameter\nA,0,0,0\n", "l.csv", "rotor_diameter of 0"),
        ("farm: {layout_x: [0, 500], layout_y: [0]}", "l.yaml", "2 turbines and 1 values of north"),
        ("name: a farm", "l.yaml", "has no layouts"),
        ("", "l.yaml", "no windIO or FLORIS"),
        ("a: [1", "l.yaml", "cannot be parsed"),
        ("wind_farm: !include l.yaml", "l.yaml", "no windIO or FLORIS"),
    ],
)
def test_a_bad_layout_gets_one_message(read, text, name, words):
    with pytest.raises(InputError, match=words):
        read(text, name)


@pytest.mark.parametrize(
    "text",
    [
        "name,Latitude [deg S],Longitude [deg W]\nA,33.40,70.50\nB,33.41,70.49\n",
        "name,lat,lon\nA,33.40 S,70.50 W\nB,S33.41,W 70.49\n",
        "Turbine,lat,lon\nTurbine A,33°24'00\"S,70°30'00\"W\nTurbine B,33°24'36\"S,70°29'24\"W\n",
        "Nombre;Latitud;Longitud\nA;33° 24,0' S;70° 30' O\nB;33° 24,6' S;70° 29,4' O\n",
        "WEA,Breite,NS,Länge,EW\nA,33.40,S,70.50,W\nB,33.41,S,70.49,W\n",
        "name,lat,lat min,lat sec,lon,lon min,Hemi\nA,33,24,0,-70,30,South\nB,33,24,36,-70,29.4,South",
        "name,x,y,crs\nA,-70.5,-33.4,EPSG:4326\nB,-70.49,-33.41,EPSG:4326\n",
        "name;lat;lon\nA;-33,400;-70,500\nB;-33,410;-70,490\n",
        "name,lat,lon\nA,-33:24:00,-70:30:00\nB,-33:24:36,-70:29:24\nTotal,,\n",
    ],
)
def test_degrees_as_people_write_them(read, text):
    layout = read(text)
    assert layout["latitude"] + layout["longitude"] == pytest.approx([-33.4, -33.41, -70.5, -70.49])


def test_an_o_that_could_be_east_or_west_is_refused(read):
    with pytest.raises(InputError, match="with E or W"):
        read("name,latitude,longitude\nA,50.1 N,3.1 O\nB,50.2 N,3.1 O\n")


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("Turbine No,east,north\nT3,0,0\nT1,0,500\n", ["T3", "T1"]),
        ("name,x,y,Model\n#1,0,0,V90\n#2,500,0,V112\n", ["#1", "#2"]),
        ("Standort,east,north\n2,0,0\n1,0,500\n", ["2", "1"]),
        ("No,Pad,east,north\n1,Oak,0,0\n2,Elm,0,500\n", ["Oak", "Elm"]),
        ("turbine,east,north\nT,-705,-681\nU,0,900\n", ["T", "U"]),
        ("turbine,east,north,note\nT1,0,420,Average wind low\nT2,60,30,\nTotal,60,450,\n", ["T1", "T2"]),
    ],
)
def test_names_are_found_and_totals_are_not(read, text, names):
    assert read(text)["turbine"] == names


def test_of_two_columns_of_names_that_of_the_data_is_read(tmp_path):
    (tmp_path / "l.csv").write_text("turbine id,Pad,x,y\n1,T2,0,0\n2,T1,0,500\n")
    assert read_layout(tmp_path / "l.csv", ["T1", "T2"])["north"].sel(turbine="T1") == 500


def test_a_mast_is_no_turbine(read, tmp_path):
    with pytest.warns(WaketrackWarning, match="no turbine: MM1"):
        assert read("asset_id,type,x,y\nT1,turbine,0,0\nMM1,tower,0,200\n")["turbine"] == ["T1"]
    assert read_layout(tmp_path / "layout.csv", masts=True).sizes["turbine"] == 2


@pytest.mark.parametrize(
    ("header", "code", "place", "prefix", "turned"),
    [
        ("# British National Grid\nturbine,x,y", 27700, (-5.5, 57.5), 0, -2.95),
        ("turbine,Easting (UTM 32N),Northing", 32632, (6.5, 54), 32e6, -2.02),
        ("Gauss-Krüger\nAnlage,Rechtswert,Hochwert", 31467, (7.6, 54), 0, -1.13),
        ("turbine,x (EPSG:32735),y", 32735, (24.5, -33.5), 0, 1.38),
        ("turbine,y (EPSG:32735),x", 32735, (24.5, -33.5), 0, 1.38),
    ],
)
def test_a_stated_grid_is_turned_to_true_north(tmp_path, header, code, place, prefix, turned):
    # The convergence is the distance from the central meridian times the sine of the latitude.
    x, y = Transformer.from_crs(4326, code, always_xy=True).transform(*place)
    (tmp_path / "l.csv").write_text(f"{header}\nA,{x + prefix},{y}\nB,{x + prefix},{y + 1000}\n", "utf-8")
    layout = read_layout(tmp_path / "l.csv")
    assert bearings(layout).values[0, 1] == pytest.approx(turned % 360, abs=0.02)
    assert locate(layout, x + prefix, y + 1000) == pytest.approx((layout.east.item(1), layout.north.item(1)))


def test_a_grid_that_is_not_stated_or_does_not_fit_is_said_so(read):
    with pytest.warns(WaketrackWarning, match="taken as true north"):
        assert read("turbine,x,y\nA,400000,6000000\n")["east"] == [400000]
    with pytest.raises(InputError, match="outside the map grid"):
        read("turbine,x,y,crs\nA,400000,6000000,27700\n")


def test_mercator_s_scale_and_every_sheet(shared_data):
    assert read_layout(shared_data / "faults/files/layouts/mercator.yaml").east[1] == pytest.approx(
        500, abs=0.5
    )
    assert read_layout(shared_data / "faults/files/sheets/layout.xlsx").east.values.tolist() == [0, 500, 1000]
