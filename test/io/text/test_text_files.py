import gzip
import zipfile

import numpy as np
import pytest
from encoders import HOST, assert_same, random_events, text_lines, write_text
from format_samples import CALIB, CAMERA, assert_equal_fields, random_imu, random_poses, read

from cmax_ros.core.errors import CmaxError
from cmax_ros.core.events import NS, OUTSIDE
from cmax_ros.io.base import text_file
from cmax_ros.io.base.text_file import TextFile
from cmax_ros.io.calibration.files import read_calibration
from cmax_ros.io.recording import ReadOptions, open_recording
from cmax_ros.io.text.tables import read_imu, read_poses

EVENTS = random_events(700, start=1_250_000_000)
POSES, IMU = random_poses(), random_imu()


def table(rows, separator=" ", head=(), end="\n", encoding="utf-8"):
    return end.join([*head, *(separator.join(row) for row in rows), ""]).encode(encoding)


def each(change, rows):
    return [[change(cell) for cell in row] for row in rows]


def commas(rows):
    return each(lambda cell: cell.replace(".", ","), rows)


SAVED = {
    "clean": lambda names, rows: table(rows),
    "tabs": lambda names, rows: table(rows, "\t"),
    "commas": lambda names, rows: table(rows, ","),
    "commas and spaces": lambda names, rows: table(rows, ", "),
    "semicolons": lambda names, rows: table(rows, ";"),
    "bars": lambda names, rows: table(rows, " | "),
    "aligned": lambda names, rows: table(each(lambda cell: cell.rjust(25), rows)),
    "no-break spaces": lambda names, rows: table(rows, "\u00a0"),
    "decimal commas, semicolons": lambda names, rows: table(commas(rows), ";"),
    "decimal commas, spaces": lambda names, rows: table(commas(rows)),
    "decimal commas, quoted": lambda names, rows: table(each('"{}"'.format, commas(rows)), ","),
    "header": lambda names, rows: table([names, *rows], ","),
    "quoted header": lambda names, rows: table(each('"{}"'.format, [names, *rows]), ";"),
    "capitals, reversed": lambda names, rows: table([r[::-1] for r in each(str.upper, [names, *rows])], "\t"),
    "# header": lambda names, rows: table([r[::-1] for r in rows], " ", ["# " + " ".join(names[::-1])]),
    "title": lambda names, rows: table([names, *rows], ";", ["März 3, 2024;;", ";;"], "\r\n", "cp1252"),
    "row numbers": lambda names, rows: table(
        [["", *names], *([str(i), *r] for i, r in enumerate(rows))], ","
    ),
    "bare row numbers": lambda names, rows: table([names, *([str(i), *r] for i, r in enumerate(rows))], "\t"),
    "extra column": lambda names, rows: table([["note", *names], *(['"a, b"', *r] for r in rows)], ","),
    "empty columns": lambda names, rows: table([["", *row, "", ""] for row in rows], ","),
    "comments": lambda names, rows: table(rows, " ", ["# a", "% b", "// c"], " # 1 2 3 4\n# between\n"),
    "blank rows": lambda names, rows: table(rows, ";", [""], "\n \n;;;\n"),
    "CRLF": lambda names, rows: table(rows, end="\r\n"),
    "CR": lambda names, rows: table(rows, end="\r"),
    "no final newline": lambda names, rows: table(rows)[:-1],
    "byte-order mark": lambda names, rows: table(rows, encoding="utf-8-sig"),
    "UTF-16": lambda names, rows: table([names, *rows], "\t", end="\r\n", encoding="utf-16"),
    "UTF-16, big-endian, no mark": lambda names, rows: table(rows, encoding="utf-16-be"),
    "UTF-32": lambda names, rows: table(rows, encoding="utf-32"),
    "typographic minus": lambda names, rows: table(each(lambda cell: cell.replace("-", "\u2212"), rows)),
    "savetxt": lambda names, rows: table(each(lambda cell: f"{float(cell):.18e}", rows)),
    "gzip": lambda names, rows: gzip.compress(table(rows)),
}


def event_rows(events=EVENTS):
    return [line.split() for line in text_lines(events)]


def sample_rows(t, *columns):
    return [[f"{a / NS:.9f}", *map(repr, b)] for a, b in zip(t, np.hstack(columns).tolist(), strict=True)]


@pytest.fixture
def save(tmp_path):
    def write(data, name="table.txt"):
        (tmp_path / name).write_bytes(data)
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_clean_result(form, save, caplog):
    signed = [[*row[:3], row[3].replace("0", "-1")] for row in event_rows()]
    assert_same(read(save(SAVED[form](list("txyp"), signed))), EVENTS)
    poses = SAVED[form](
        ["t", "px", "py", "pz", "qx", "qy", "qz", "qw"],
        sample_rows(POSES.t, POSES.position, POSES.quaternion),
    )
    assert_equal_fields(read_poses(TextFile(save(poses))), POSES)
    imu = SAVED[form](
        ["t", "ax", "ay", "az", "gx", "gy", "gz"], sample_rows(IMU.t, IMU.acceleration, IMU.omega)
    )
    assert_equal_fields(read_imu(TextFile(save(imu))), IMU)
    calib = SAVED[form](["fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3"], [CALIB.split()])
    assert read_calibration(save(calib), (240, 180)) == CAMERA
    assert not caplog.records


@pytest.mark.parametrize("form", ["CRLF", "CR", "UTF-16", "comments", "title"])
def test_blocks_may_end_anywhere(form, save, monkeypatch):
    path = save(SAVED[form](list("txyp"), event_rows()))
    monkeypatch.setattr(text_file, "_BLOCK", 61)
    assert_same(read(path), EVENTS)


@pytest.mark.parametrize("start", [0, 12 * NS, HOST])
@pytest.mark.parametrize("order", ["txyp", "xypt", "xytp", "tpxy"])
@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_order_and_unit_are_found_without_a_header(unit, order, start, save):
    events = random_events(700, start=start)
    times = {"us": events.t // 1000, "ns": events.t}.get(unit, [row[0] for row in event_rows(events)])
    columns = {"t": times, "x": events.x, "y": events.y, "p": events.p}
    rows = each(str, zip(*(columns[name] for name in order), strict=True))
    assert_same(read(save(table(rows, ","))), events)


@pytest.mark.parametrize(
    ("header", "per_unit"),
    [
        ("Time (ms),X,Y,Polarity", 1e6),
        ("timestamp_us,x,y,pol", 1e3),
        ("t [µs],col,row,on", 1e3),
        ("t,x,y,p\nms,px,px,-", 1e6),
    ],
)
def test_a_unit_in_the_header_is_used(header, per_unit, save):
    rows = [[repr(t / per_unit), *row[1:]] for t, row in zip(EVENTS.t.tolist(), event_rows(), strict=True)]
    assert_same(read(save(table(rows, ",", [header], encoding="latin-1"))), EVENTS)


def test_a_pixel_column_that_rises_is_not_taken_for_the_time(save):
    by_row = EVENTS[np.argsort(EVENTS.y, kind="stable")]
    assert_same(read(save(table(event_rows(by_row)))), by_row)
    rows = [[str(i - 5 * (i == 50)), str(i % 7), "9", str(i % 2)] for i in range(200)]
    assert set(read(save(table(rows))).y) == {9}


def test_an_unclear_unit_is_asked_for(save):
    path = save(table([[str(437 * i), *row[1:]] for i, row in enumerate(event_rows())]))
    with pytest.raises(CmaxError, match="--time-unit"):
        read(path)
    assert read(path, time_unit="ns").t[1] == 437


def test_milliseconds_read_as_seconds_draw_a_warning(save, caplog):
    read(save(table([[f"{t / 1e6:.3f}", *row[1:]] for t, row in zip(EVENTS.t, event_rows(), strict=True)])))
    assert "--time-unit" in caplog.text


def test_unclear_columns_are_asked_for(save):
    path = save(table([[row[2], "7", row[0], row[3], row[1]] for row in event_rows()]))
    with pytest.raises(CmaxError, match="5 columns.*--columns"):
        read(path)
    assert_same(read(path, columns="y,_,t,p,x"), EVENTS)
    with pytest.raises(CmaxError, match="each of t, x, y and p"):
        read(path, columns="t,x,y")


@pytest.mark.parametrize("mark", ",. ")
@pytest.mark.parametrize("start", [1000, 1_250_000])
def test_thousands_separators_are_not_taken_for_decimals(start, mark, save):
    rows = [[f"{start + i:,}".replace(",", mark), *row[1:]] for i, row in enumerate(event_rows())]
    with pytest.raises(CmaxError, match="thousands|line 1 |--columns"):
        read(save(table(rows, ";")))


@pytest.mark.parametrize("line", [1, 2, 650])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1.25 3 4", "missing"),
        ("1.25 3 x 1", "not a plain number"),
        ("1.25 3 4 1 9", "more values"),
        ("1.25 3 4 2", "polarity"),
        ("n/a 3 4 1", "not a plain number"),
        ("#DIV/0! 3 4 1", "not a plain number"),
        ("#N/A 3 4 1", "not a plain number"),
        ("nan 3 4 1", "not a plain number"),
        ("1e30 3 4 1", "too large"),
        ("1.25 1,024 4 1", "whole number"),
    ],
)
def test_a_bad_row_is_named(row, cause, line, save):
    lines = text_lines(EVENTS)
    lines[line - 1] = row
    with pytest.raises(CmaxError, match=f"line {line} .*{cause}"):
        read(save(table([lines], "\n")))


def test_a_first_row_with_an_empty_cell_is_not_taken_for_the_size(save):
    with pytest.raises(CmaxError, match="line 1 "):
        read(save(table([["", "96", "133", "0"], *event_rows()], ",")))


def test_words_for_polarity_and_a_repeated_header(save):
    rows = [[*row[:3], str(row[3] == "1")] for row in event_rows()]
    assert_same(read(save(table([list("txyp"), *rows[:300], list("txyp"), *rows[300:]], ","))), EVENTS)


def test_coordinates_that_uint16_cannot_hold_are_outside(save):
    events = read(save(b"0.1 -1 70000 1\n0.2 65536 1e30 0\n0.3 -0 65534 0\n"), columns="txyp")
    assert (events.x.tolist(), events.y.tolist()) == ([OUTSIDE, OUTSIDE, 0], [OUTSIDE, OUTSIDE, 65534])


def test_fractional_pixels_are_rounded_with_a_warning(save, caplog):
    assert_same(read(save(table([[t, f"{x}.25", f"{y}.4", p] for t, x, y, p in event_rows()]))), EVENTS)
    assert "rounded" in caplog.text


@pytest.mark.parametrize("first", ["346 260", "346,260,,", "%geometry:346,260", "# width: 346, height: 260"])
def test_a_stated_size(first, save):
    recording = open_recording(save(table(event_rows(), " ", [first])))
    assert (recording.size, recording.size_inferred) == ((346, 260), False)


def test_a_time_that_lost_its_last_digits_is_dropped(save, caplog):
    rows = [[*row[1:], str(t // 1000)] for t, row in zip(EVENTS.t, event_rows(), strict=True)]
    assert_same(read(save(table(rows, ",")[:-3])), EVENTS[:-1])
    assert "cut short in line 700" in caplog.text


@pytest.mark.parametrize("where", [0, 650])
def test_an_endless_line_is_refused(where, save):
    with pytest.raises(CmaxError, match=f"line {where + 1}: longer than"):
        read(save(table(event_rows()[:where]) + b"1" * 3_000_000))


def test_a_zip_of_a_whole_folder(tmp_path):
    with zipfile.ZipFile(tmp_path / "clip.zip", "w") as archive:
        archive.write(write_text(tmp_path / "e.txt", EVENTS), "clip/events.txt")
        archive.writestr("clip/calib.txt", CALIB)
        archive.writestr("clip/images.txt", "0.1 images/0.png")
        archive.writestr(
            "clip/groundtruth.txt", table(sample_rows(POSES.t, POSES.position, POSES.quaternion))
        )
    recording = open_recording(tmp_path / "clip.zip")
    assert_same(read(recording.path), EVENTS)
    assert recording.camera() == CAMERA
    assert_equal_fields(recording.poses(), POSES)


@pytest.mark.parametrize(
    "header",
    [
        "#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []",
        "time,x,y,z,qw,qx,qy,qz",
        "stamp,position.x,position.y,position.z,orientation.w,orientation.x,orientation.y,orientation.z",
    ],
)
def test_poses_with_the_scalar_first_and_nanoseconds(header, save):
    rows = sample_rows(POSES.t, POSES.position, np.roll(POSES.quaternion, 1, axis=1))
    rows = [[str(t), *row[1:]] for t, row in zip(POSES.t, rows, strict=True)]
    assert_equal_fields(read_poses(TextFile(save(table(rows, ",", [header])))), POSES)


def test_pose_times_in_an_unclear_unit_are_asked_for(save):
    events = save(table(event_rows()), "events.txt")
    save(table([[str(5 * i), *"0000001"] for i in range(150)]), "groundtruth.txt")
    with pytest.raises(CmaxError, match="--pose-time-unit"):
        open_recording(events).poses()
    assert open_recording(events, ReadOptions(pose_time_unit="ms")).poses().t[1] == 5_000_000


def test_bad_and_cut_pose_rows(save, caplog):
    rows = sample_rows(POSES.t, POSES.position, POSES.quaternion)
    assert_equal_fields(read_poses(TextFile(save(table([*rows, rows[0][:3]])))), POSES)
    assert "cut short" in caplog.text
    with pytest.raises(CmaxError, match="line 6 "):
        read_poses(TextFile(save(table([*rows[:5], rows[5][:7], *rows[6:]]))))
    with pytest.raises(CmaxError, match="9 columns"):
        read_poses(TextFile(save(table([[*row, "1"] for row in rows]))))
