import os
import re
from importlib.util import find_spec
from pathlib import Path

import pytest

# Tests keep DDS on this computer, in a domain of their own.
os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(20 + os.getpid() % 40))
os.environ.pop("ROS_STATIC_PEERS", None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

OPTIONAL = ("rosbags", "aedat", "h5py", "hdf5plugin")


@pytest.fixture(scope="session")
def shared():
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not in ../shared/data")
    return folder


@pytest.fixture(scope="session")
def ros():
    """A running rclpy. Without one, tests skip; or fail, where CMAX_REQUIRE_ROS is 1."""
    try:
        import dvs_msgs.msg  # noqa: F401

        from cmax_ros.nodes.runtime.ros import ros_session
    except (ImportError, ValueError) as error:
        (pytest.fail if os.environ.get("CMAX_REQUIRE_ROS") == "1" else pytest.skip)(f"no ROS 2: {error}")
    with ros_session():
        yield


@pytest.fixture
def tools(ros):
    import rig

    return rig


@pytest.fixture
def rig(tools):
    node = tools.Rig()
    yield node
    node.close()


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(call):
    """A test that needs an optional reader skips where that is not installed, as after a colcon build."""
    report = (yield).get_result()
    if report.failed and os.environ.get("CMAX_REQUIRE_ROS") != "1":
        said = f"{call.excinfo and call.excinfo.value} {report.capstderr}"
        for module in OPTIONAL:
            if re.search(rf"(No module named '|needs the package ){module}\b", said) and not find_spec(
                module
            ):
                report.outcome, report.longrepr = "skipped", (report.fspath, 0, f"{module} is not installed")


def pytest_terminal_summary(terminalreporter):
    """Print the accuracy figures that docs/figures.md quotes."""
    reports = sorted(terminalreporter.getreports("passed"), key=lambda report: report.nodeid)
    for report in reports:
        for _, figure in report.user_properties:
            terminalreporter.write_line(f"{report.head_line}: {figure}")
