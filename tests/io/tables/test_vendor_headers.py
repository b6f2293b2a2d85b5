"""Made-up logs in the layouts of loggers and export programs."""

import numpy as np
import pytest

from tests.io.tables.logs import clock, mast, row, scada, times, warned
from waketrack.io.tables import describe_table, read_farm

GREENBYTE = """# This file was exported by Greenbyte at 2024-04-01 09:00:00. Made up, for a test.
#
# Turbine: Hill {number}
# Turbine type: Made-up 92
# Time zone: {zone}
# Time interval: 2024-03-01 00:00:00 - 2024-04-01 00:00:00 (31 days)
#
"""
GREENBYTE_DATA = """# Date and time,"Wind speed, Maximum (m/s)",Wind speed (m/s),Wind speed Sensor 1 (m/s),\
Wind speed Sensor 2 (m/s),Density adjusted wind speed (m/s),Nacelle position (°),\
"Vane position 1+2, Max (°)",\
Vane position 1+2 (°),"Power, Maximum (kW)",Power (kW),Turbine Power setpoint (kW),Reactive power (kvar),\
Nacelle temperature (°C),Nacelle ambient temperature (°C),Generator RPM (RPM),Rotor speed (RPM),\
Blade angle (pitch position) A (°),Blade angle (pitch position) B (°)
2024-03-01 00:00:00,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN,NaN
2024-03-01 00:10:00,11,8,8.1,7.9,8.2,250,20,-3.5,1500,90{number},2050,-40,21,4,1700,14,0.5,0.6
"""
GREENBYTE_STATUS = """Timestamp start,Timestamp end,Duration,Status,Code,Message
2024-03-01 00:03:12,-,-,Stop,20,Manual stop
"""


def greenbyte(number=1, zone="UTC", body=GREENBYTE_DATA):
    return (GREENBYTE + body).format(number=number, zone=zone)


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_greenbyte(write, encoding):
    log = scada(write(greenbyte(zone="Europe/Stockholm").encode(encoding)))
    assert (log.attrs["turbine"], clock(log)) == ("Hill 1", ["23:00", "23:10"])
    assert row(log, 1) == {
        "wind_speed": 8,
        "wind_speed_1": 8.1,
        "wind_speed_2": 7.9,
        "nacelle_position": 250,
        "vane": -3.5,
        "power": 901,
        "power_limit": 2050,
        "temperature": 4,
        "rotor_speed": 14,
        "pitch": 0.5,
    }


def test_a_greenbyte_folder_holds_turbines_and_status_logs(write, tmp_path):
    for number in (1, 2):
        write(greenbyte(number), f"Turbine_Data_{number}.csv")
        write(greenbyte(number, body=GREENBYTE_STATUS), f"Status_{number}.csv")
    with warned("skipped 2 of 4 files"):
        farm = read_farm(tmp_path)
    assert {name: log.power[1] for name, log in farm.items()} == {"Hill 1": 901, "Hill 2": 902}
    with warned("skipped"):
        assert scada(tmp_path, turbine="2").power[1] == 902


def test_engie(write):
    text = """Wind_turbine_name;Date_time;Ba_avg;P_min;P_avg;Q_avg;Va1_avg;Va_avg;Va_std;Ya_avg;Yt_avg;Ws_avg
R1;2017-07-01T02:00:00+02:00;-1;300;500;9;;4.5;8;120;25;6.5
"""
    log = scada(write(text))
    assert times(log) == ["2017-07-01 00:00:00"]
    assert row(log) == {"pitch": -1, "power": 500, "vane": 4.5, "nacelle_position": 120, "wind_speed": 6.5}


def test_vestas_names(write):
    text = """Turbine_ID,Timestamp,Rtr_RPM_Avg,Gen_RPM_Avg,Amb_WindSpeed_Avg,Amb_WindDir_Relative_Avg,\
Grd_Prod_Pwr_Avg,Grd_Prod_Pwr_Max,Nac_Direction_Avg
T07,2016-01-01T00:00:00+00:00,11,1250,5.5,-12,300,450,218
"""
    expected = {"rotor_speed": 11, "wind_speed": 5.5, "vane": -12, "power": 300, "nacelle_position": 218}
    assert row(scada(write(text))) == expected


TOA5 = """"TOA5","Mast","CR1000X","1","CR1000X.Std.05","CPU:mast.CR1X","2","Ten"
"TIMESTAMP","RECORD","WS_80m","WS_80m_TMx","WS_80m_S_WVT","WS_40m_Avg","WindDir_SD1_WVT","WindDir_D1_WVT"
"TS","RN","m/s","","meters/second","km/h","Deg","Deg"
"","","Max","TMx","WVc","Avg","WVc","WVc"
"2024-03-01 23:50:00",7,12,"2024-03-01 23:43:10",8.5,18,6,200
"2024-03-01 24:00:00",8,13,"2024-03-01 23:51:00","NAN",36,7,210
"""


def test_toa5_takes_means_and_units_from_its_header_rows(write):
    log = mast(write(TOA5, "mast.dat"), stamp="end")
    assert clock(log) == ["23:40", "23:50"]
    assert row(log) == pytest.approx({"wind_speed_40m": 5, "wind_speed_80m": 8.5, "wind_direction": 200})
    assert np.isnan(log.wind_speed_80m[1])


def test_toa5_is_not_shifted_unasked(write):
    with warned('stamp="end"'):
        assert clock(mast(write(TOA5))) == ["23:50", "00:00"]


@pytest.mark.parametrize(("word", "first"), [("beginning", "10:00"), ("middle", "09:55"), ("end", "09:50")])
def test_windographer(write, word, first):
    text = f"""Created 2024-04-01 09:00 by Windographer 5.1

Latitude = N 54.1
Included flags: <Unflagged data>, Synthesized

Time stamps indicate the {word} of the time step.

Date/Time\tSpeed 80 m A SD [m/s]\tSpeed 80 m A WPD [W/m²]\tSpeed 80 m A [m/s]\tSpeed 80 m A TI\t\
Direction 38 m [°]\tDirection 78 m [°]\tTemperature [°F]
2024-03-01 10:00\t0.8\t310\t8\t0.1\t190\t200\t50
2024-03-01 10:10\t0.9\t440\t9\t0.1\t195\t205\t50
"""
    log = mast(write(text.replace("\n", "\r\n").encode("cp1252")))
    assert clock(log)[0] == first
    assert row(log) == pytest.approx({"wind_speed_80m": 8, "wind_direction": 200, "temperature": 10})


def test_nrg_symphonie_pro(write):
    text = """SymphoniePRO Desktop Application
Site Properties
Time Zone:\t(UTC-07:00) Mountain Time (US & Canada)
Logger History
Date:\t2024-02-01 00:00:00
Channel:\t2
Height:\t60.00

Data
Timestamp\tCh10_Anem_60.00m_N_Avg_m/s\tCh2_Anem_60.00m_SW_Gust_m/s\tCh2_Anem_60.00m_SW_Avg_m/s\t\
Ch4_Anem___Avg_m/s\tCh13_Vane_58.50m_N_GustDir_Deg\tCh13_Vane_58.50m_N_Avg_Deg\t
2024-07-01 00:00:00\t6.9\t11\t7\t0.3\t281\t270\t
"""
    with warned("not 'Ch10_Anem"):
        log = mast(write(text))
    assert (clock(log), row(log)) == (["07:00"], {"wind_speed_60m": 7, "wind_direction": 270})


def test_older_nrg_exports_describe_their_channels_above_the_table(write):
    channels = [(1, "28,4 m", "m/s"), (2, " 100", "mph"), (5, "------", "-----"), (7, "27 m", "deg")]
    text = (
        "SDR\t7.03\n-----Site Information-----\nTime offset (hrs)\t5.5\n\n-----Sensor Information-----\n"
        + "".join("Channel #\t{}\nHeight\t{}\nUnits\t{}\n\n".format(*channel) for channel in channels)
        + "Date & Time Stamp\tCH1Avg\tCH1SD\tCH2Avg\tCH5Avg\tCH7Avg\n1/13/2024 06:00:00\t5\t1\t10\t0\t200\n"
    )
    path = write(text)
    log = mast(path)
    assert (times(log), describe_table(path).format) == (["2024-01-13 00:30:00"], "NRG")
    expected = {"wind_speed_28.4m": 5, "wind_speed_30.48m": 4.4704, "wind_direction": 200}
    assert row(log) == pytest.approx(expected)


def test_windcube_statistics_stamp_the_end(write):
    text = """HeaderSize=3
timezone=UTC+1
Altitudes (m)=\t40\t60
Timestamp (end of interval)\tInt Temp (°C)\t\t40m Wind Speed Dispersion (m/s)\t40m Wind Speed (m/s)\t\
40m Wind Direction (°)\t40m Z-wind (m/s)\t
2024/03/01 10:10\t20\t\t1\t5\t200\t0.1\t
2024/03/01 10:20\t20\t\t1\t6\t210\t0.1\t
"""
    log = mast(write(text, "day.sta"))
    assert (clock(log), row(log)) == (["09:00", "09:10"], {"wind_speed_40m": 5, "wind_direction": 200})


def test_written_dates_win_over_seconds_from_an_unknown_start(write):
    text = """Reference,Time and Date,Timestamp (s),Vertical Wind Speed (m/s) at 99m,\
Horizontal Wind Speed (m/s) at 99m
1,21/05/2020 00:00:00,643334400,0.1,8
"""
    log = mast(write(text))
    assert (times(log), row(log)) == (["2020-05-21 00:00:00"], {"wind_speed_99m": 8})
