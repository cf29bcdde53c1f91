import os
from pathlib import Path

import pytest

# Tests keep DDS on this computer, in a domain of their own.
os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID=str(20 + os.getpid() % 40))
os.environ.pop("ROS_STATIC_PEERS", None)
if os.environ.get("ROS_DISTRO") == "humble":
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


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


def pytest_terminal_summary(terminalreporter):
    """Print the accuracy figures that docs/figures.md quotes."""
    reports = sorted(terminalreporter.getreports("passed"), key=lambda report: report.nodeid)
    for report in reports:
        for _, figure in report.user_properties:
            terminalreporter.write_line(f"{report.head_line}: {figure}")
