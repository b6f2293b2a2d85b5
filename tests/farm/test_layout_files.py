import numpy as np
import pytest

from waketrack import InputError, WaketrackWarning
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
