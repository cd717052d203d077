"""Small files in each record format, written from the same known samples."""

import datetime
import io

import numpy as np

DT = 0.01
TIMES = np.arange(200) * DT
GAL = np.round(120 * np.sin(2 * np.pi * 1.7 * TIMES) * np.sin(np.pi * TIMES / 2) ** 2, 3)
START = datetime.datetime(2021, 2, 13, 14, 7, 50, tzinfo=datetime.UTC).timestamp()
G = 980.665


def wrap(values, form, across):
    cells = [format(value, form) for value in values]
    return "".join("".join(cells[at : at + across]) + "\n" for at in range(0, len(cells), across))


def peer(size="NPTS=  200, DT=   .0100 SEC", form="15.7E"):
    title = "PEER NGA STRONG MOTION DATABASE RECORD\nMade up, 2/13/2021, Nowhere, 090\n"
    return f"{title}ACCELERATION TIME SERIES IN UNITS OF G\n{size}\n" + wrap(GAL / G, form, 5)


def knet(direction="N-S"):
    header = {
        "Origin Time": "2021/02/13 23:07:00",
        "Lat.": "37.7",
        "Long.": "141.7",
        "Depth. (km)": "55",
        "Mag.": "7.3",
        "Station Code": "XYZ001",
        "Station Lat.": "37.8",
        "Station Long.": "140.9",
        "Station Height(m)": "10",
        "Record Time": "2021/02/13 23:08:05",
        "Sampling Freq(Hz)": "100Hz",
        "Duration Time(s)": "2",
        "Dir.": direction,
        "Scale Factor": "4000(gal)/8000000",
        "Max. Acc. (gal)": "120.0",
        "Last Correction": "2021/02/13 23:07:50",
        "Memo.": "",
    }
    counts = np.round(GAL * 2000).astype(int) + 18_000
    return "".join(f"{key:18}{value}\n" for key, value in header.items()) + wrap(counts, "9d", 8)


def jma():
    header = (
        "SITE CODE= 999架空市,37.7,141.7\n LAT.= 37.8\n LON.= 140.9\n SAMPLING RATE= 100Hz\n"
        " UNIT  = gal(cm/s/s)\nINITIAL TIME = 2021 02 13 23 07 50\n NS,EW,UD\n"
    )
    return (header + "".join(f"{a},{a / 2},{a / 4}\n" for a in GAL)).encode("cp932")


def smc(precise=False):
    whole, real = [-32768] * 48, [1.7e38] * 50
    whole[1:7], whole[15:17], real[1] = [2021, 44, 14, 7, 50, 0], [1, 200], 100.0
    whole[46] = 8 if precise else whole[46]
    text = ["2 CORRECTED ACCELEROGRAM", *"****", "station = Nowhere component= 90", *"*****"]
    short = [f"{a:11.4E}".replace("E+0", "E+").replace("E-0", "E-") for a in GAL]
    samples = wrap(GAL, "14.7E", 5) if precise else wrap(short, "s", 8)
    return "\n".join(text) + f"\n{wrap(whole, '10d', 8)}{wrap(real, '15.7E', 5)}|\n{samples}"


def csmip():
    def channel(number, direction, gal):
        return (
            f"Corrected accelerogram   00000   Chan  {number}: {direction}     from\n"
            "Uncorrected Accelerogram Data\n\n\n"
            "00000     Start time:  2/13/21, 14:07:50.0 UTC (GPS)\n\n\n"
            f"Chan  {number}: {direction}\n    1  100    1\n"
            "   200 points of accel data equally spaced at  .010 sec, in cm/sec2. (8f10.6)\n"
            + wrap(gal, "10.5f", 8)
            + "   200 points of veloc data equally spaced at  .010 sec, in cm/sec.  (8f10.7)\n"
            + wrap(gal / 10, "10.6f", 8)
            + f"/&  ----------  End of data for channel  {number}  ----------\n"
        )

    return channel(1, "360 Deg", GAL) + channel(2, " Up", GAL / 2)


def cosmos(counts=False):
    whole, real = [-999] * 100, [-999.0] * 100
    whole[39:45], real[29], real[61] = [2021, 44, 2, 13, 14, 7], 50.0, 10.0
    # 0.25 microvolts for each count, 1.25 volts for each g, and a gain of 2.
    real[21], real[41], real[46] = 0.25, 1.25, 2.0
    text = ["Uncorrected acceleration  (Format v01.20 with 13 text lines)", *[""] * 11]
    text[8] = "Sta Chan  4: 90 deg (Rcrdr Chan  1)"
    text.append("Values used when parameter or data value is unknown/unspecified:   -999, -999.0")
    data = "units=g.     (02)Format=(8f9.6)\n" + wrap(GAL / G, "9.6f", 8)
    if counts:
        data = "units=counts (50)Format=(10I8)\n" + wrap((GAL / G * 1e7 + 500).round(), "8.0f", 10)
    return (
        "\n".join(text)
        + "\n 100 Integer-header values follow on  10 lines, Format= (10I8)\n"
        + wrap(whole, "8d", 10)
        + " 100 Real-header values follow on  17 lines, Format= (6F13.6)\n"
        + wrap(real, "13.6f", 6)
        + '   1 Comment line(s) follow, each starting with a "|":\n|\n'
        + f"     200 acceleration pts, approx   2 secs, {data}End-of-data for Chan  4\n"
    )


def esm():
    return (
        "EVENT_NAME: NOWHERE\nDATE_TIME_FIRST_SAMPLE_YYYYMMDD_HHMMSS: 20210213_140750.000\n"
        "SAMPLING_INTERVAL_S: 0.010000\nNDATA: 200\nSTREAM: HNE\nUNITS: cm/s^2\n"
        "DATA_TYPE: ACCELERATION\nUSER5:\n" + wrap(GAL, ".6f", 1)
    )


def wrapped():
    return "# 200 points at equal spacing of 0.01 sec\n# Units: gal\n" + wrap(GAL, "10.4f", 7)


def _written(pieces, kind, **options):
    from obspy import Stream, Trace, UTCDateTime

    stream, file = Stream(), io.BytesIO()
    for channel, first, samples in pieces:
        stats = {"network": "XX", "station": "ABC", "location": "00", "channel": channel}
        stats |= {"delta": DT, "starttime": UTCDateTime(START) + first * DT}
        stream.append(Trace(samples, stats | options.pop("stats", {})))
    stream.write(file, format=kind, **options)
    return file.getvalue()


def miniseed(parts=(("HNE", 0, 200),)):
    """Counts of 400,000 for each m/s2, about an offset."""
    counts = (GAL * 4000 + 9000).round().astype(np.int32)
    pieces = [(channel, first, counts[first:stop]) for channel, first, stop in parts]
    return _written(pieces, "MSEED", reclen=256)


def sac(**options):
    return _written([("HNE", 0, GAL.astype(np.float32))], "SAC", **options)


def station_xml(unit="M/S**2", since="2020-01-01T00:00:00"):
    where = "<Latitude>0</Latitude><Longitude>0</Longitude><Elevation>0</Elevation>"
    return (
        '<?xml version="1.0"?><FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" '
        'schemaVersion="1.1"><Source>test</Source><Created>2021-01-01T00:00:00</Created>'
        f'<Network code="XX"><Station code="ABC">{where}<Site><Name>Nowhere</Name></Site>'
        f'<Channel code="HNE" locationCode="00" startDate="{since}">{where}<Depth>0</Depth>'
        "<Response><InstrumentSensitivity><Value>400000</Value><Frequency>1</Frequency>"
        f"<InputUnits><Name>{unit}</Name></InputUnits><OutputUnits><Name>COUNTS</Name>"
        "</OutputUnits></InstrumentSensitivity></Response></Channel></Station></Network>"
        "</FDSNStationXML>"
    )


def workbook(**sheets):
    import openpyxl

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def saved(folder, content, name="data"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
