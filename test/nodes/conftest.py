import pytest


@pytest.fixture
def tools(ros):
    import rig

    return rig


@pytest.fixture
def rig(tools):
    node = tools.Rig()
    yield node
    node.close()
