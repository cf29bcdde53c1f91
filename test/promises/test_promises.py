"""What was written against a release keeps working, and what was stored with one opens whole."""

import json

import interface
import numpy as np
import pytest
import stored
import yaml
from add_release import RELEASES

from cmax_ros import Settings

pytestmark = pytest.mark.parametrize("release", sorted(RELEASES.iterdir()), ids=lambda path: path.name)


def promised(release, of_nodes):
    lines = (release / "interface.txt").read_text().splitlines()
    return [line for line in lines if interface.is_of_a_node(line) == of_nodes]


def test_names_flags_results_and_launch_arguments_are_kept(release, tmp_path):
    assert interface.broken(promised(release, False), interface.without_ros(tmp_path)) == []


def test_parameters_topics_and_services_are_kept(release, ros):
    assert interface.broken(promised(release, True), set(interface.nodes())) == []


def test_an_addition_passes_and_a_removal_a_new_type_or_a_new_demand_fails(release):
    lines = promised(release, False)
    flag, needs = "command rotation --window takes int", "requires python patch_flow: events"

    def with_one_changed(old, new):
        return interface.broken(lines, {*lines, new} - {old})

    assert with_one_changed(None, "command rotation --new takes int") == []
    assert with_one_changed(needs, "requires python patch_flow:") == []
    assert with_one_changed(flag, "") == with_one_changed(flag, flag.replace("int", "str")) == [flag]
    assert with_one_changed(needs, f"{needs} size") == [needs]


@pytest.mark.parametrize("name", stored.CONVERTED)
def test_converted_recordings_open_whole(release, name, caplog):
    contents = json.loads((release / "converted.json").read_text())[name]
    assert stored.recording_contents(release / "converted" / name) == contents
    assert contents["events"] > 100 and not caplog.records


def test_one_reader_serves_stored_results_and_todays(release, tmp_path):
    """The same recording goes in again, so each stored value must also still mean the same."""
    old, new = release / "results", tmp_path / "results"
    stored.write_results(new, tmp_path)
    for name in ("rotation.csv", "homography.csv"):
        then, now = (np.genfromtxt(folder / name, delimiter=",", names=True) for folder in (old, new))
        assert set(then.dtype.names) <= set(now.dtype.names) and len(then) >= 5
        then = then[(then["t"] > now["t"][0]) & (then["t"] < now["t"][-1])]
        for column in {"wx", "wy", "wz", "vx", "vy", "vz", "nz"} & set(then.dtype.names):
            np.testing.assert_allclose(np.interp(then["t"], now["t"], now[column]), then[column], atol=0.15)
    with np.load(old / "flow.npz") as then, np.load(new / "flow.npz") as now:
        assert all((then[key].shape, then[key].dtype) == (now[key].shape, now[key].dtype) for key in then)
        np.testing.assert_allclose(*(np.nanmedian(f["flow"], axis=(0, 1)) for f in (then, now)), atol=3)
    then, now = stored.read_ply(old / "map.ply"), stored.read_ply(new / "map.ply")
    assert then.dtype.names == now.dtype.names[: len(then.dtype.names)] and len(then) > 100
    assert np.median(then["z"]) == pytest.approx(np.median(now["z"]), rel=0.2)


def test_the_parameter_file_starts_a_node_with_its_values(release, rig):
    from rclpy.parameter import parameter_value_to_python

    values = yaml.safe_load((release / "parameters.yaml").read_text())["/**"]["ros__parameters"]
    assert Settings(**values)
    rig.start(params_file=release / "parameters.yaml")
    assert "unknown parameter" not in rig.log
    assert dict(zip(values, map(parameter_value_to_python, rig.get(*values)), strict=True)) == values
