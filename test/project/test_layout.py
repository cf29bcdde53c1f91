import ast
import re
import runpy
import sys
from collections import Counter
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import pytest
import write_settings
import yaml

import cmax_ros
from cmax_ros.cli.main import COMMANDS, make_parser
from cmax_ros.core.reasons import CODES
from cmax_ros.core.settings import DEFAULTS, Settings
from cmax_ros.io.base.guard import EXTRAS

ROOT = Path(__file__).resolve().parents[2]
ORDER = {
    "": ["core", "dependencies", "io sim", "api", "nodes", "cli"],
    "core": [
        "kernels",
        "events camera poses settings errors reasons so3",
        "stream",
        "contrast",
        "warps",
        "fit",
        "tracking",
        "estimators",
        "calibration",
        "depth",
        "pipeline render warm_up",
    ],
    "io": [
        "base",
        "calibration",
        "text arrays vendors",
        "ros",
        "output",
        "recording detect zipped chunking span mask",
    ],
    "nodes": ["runtime", "messages", "stages", "host main player tf_player trial launching"],
}
"""In each package, a line may import from those before it. Folders on one line don't know each other."""
ROS = re.compile(r"rclpy|rcl_interfaces|builtin_interfaces|\w+_(msgs|srvs)(_py)?")
LAUNCH_FILES = sorted((ROOT / "launch").glob("*.launch.py"))


def imports(path):
    """The absolute names of the modules that a file imports."""
    package = path.relative_to(ROOT).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text(), feature_version=(3, 10))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = package[: len(package) - node.level + 1] if node.level else ()
            module = [*base, *(node.module.split(".") if node.module else ())]
            yield from ([*module, alias.name] for alias in node.names)


@pytest.mark.parametrize("package", ORDER)
def test_imports_run_one_way(package):
    prefix, folder = ["cmax_ros", *package.split()], ROOT / "cmax_ros" / package
    rank = {name: place for place, line in enumerate(ORDER[package]) for name in line.split()}
    for path in set(folder.rglob("*.py")) - {folder / "__init__.py"}:
        own = path.relative_to(folder).parts[0].removesuffix(".py")
        others = {name[len(prefix)] for name in imports(path) if name[: len(prefix)] == prefix}
        assert own in rank, f"give {own} a place in ORDER"
        for other in others - {own, "__version__"}:
            assert rank[other] < rank[own] + (not (folder / own).is_dir()), f"{path} imports {other}"


def test_only_the_nodes_know_ros():
    for path in (ROOT / "cmax_ros").rglob("*.py"):
        assert ROOT / "cmax_ros/nodes" in path.parents or not any(ROS.fullmatch(n[0]) for n in imports(path))


def test_no_folder_is_crowded():
    for top in ("cmax_ros", "test", "benchmarks", "scripts", "docs", "launch", "config"):
        files = Counter(
            p.parent for p in (ROOT / top).rglob("*") if p.is_file() and p.parent.name != "__pycache__"
        )
        assert max(files.values()) <= 16, files.most_common(1)


def test_a_missing_library_is_cured_by_what_its_extra_installs(monkeypatch):
    arguments = {}
    setuptools = SimpleNamespace(setup=arguments.update, find_packages=lambda include: [])
    monkeypatch.setitem(sys.modules, "setuptools", setuptools)
    runpy.run_path(str(ROOT / "setup.py"))
    extras = {
        key: re.findall(r"\b[a-z][\w-]+", " ".join(v)) for key, v in arguments["extras_require"].items()
    }
    assert {key: extras[key] for key in EXTRAS} == {key: names.split() for key, names in EXTRAS.items()}
    assert extras["formats"] == " ".join(EXTRAS.values()).split()


def test_package_xml_names_what_the_nodes_import():
    keys = {element.text for element in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    files = [*(ROOT / "cmax_ros/nodes").rglob("*.py"), *LAUNCH_FILES]
    used = {name[0] for path in files for name in imports(path)} - {"cmax_ros", *sys.stdlib_module_names}
    assert used and all(name in keys or f"python3-{name}" in keys for name in used)


def test_the_version_is_the_same_everywhere():
    assert ElementTree.parse(ROOT / "package.xml").findtext("version") == cmax_ros.__version__
    assert f'version="{cmax_ros.__version__}"' in (ROOT / "setup.py").read_text()


def test_the_parameter_file_and_table_come_from_the_settings():
    for path, content in write_settings.wanted().items():
        assert path.read_text() == content, "run scripts/env python scripts/write_settings.py"
    assert (
        Settings(**yaml.safe_load((ROOT / "config/cmax.yaml").read_text())["/**"]["ros__parameters"])
        == Settings()
    )


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_launch_files_name_only_what_exists(path):
    text = path.read_text()
    scripts = re.findall(r'"(\w+) = cmax_ros\.', (ROOT / "setup.py").read_text())
    executables = re.findall(r'"(cmax_(?!ros|demo|view)\w+|cmax)"', text)
    included = re.findall(r'"(\w+\.launch\.py)"', text)
    assert executables or included
    assert set(executables) <= set(scripts) and all((path.parent / name).exists() for name in included)
    assert set(re.findall(r'\[\s*"(play|simulate)"', text)) <= set(COMMANDS)


def constant(name):
    tree = ast.parse((ROOT / "launch/cmax.launch.py").read_text())
    return next(n.value for n in tree.body if isinstance(n, ast.Assign) and n.targets[0].id == name)


def topics():
    sources = "".join(path.read_text() for path in (ROOT / "cmax_ros/nodes").rglob("*.py"))
    return set(re.findall(r'(?:Outlet|Inlet)\(\s*\w+,(?: \w+,)?\s*"([\w/]+)"', sources))


def test_the_main_launch_file_names_real_parameters_topics_and_layouts():
    assert {key.value for key in constant("PARAMETERS").keys} <= {*DEFAULTS, "use_sim_time"}
    outputs = {f"cmax/{name}" for name in ast.literal_eval(constant("OUTPUTS"))}
    assert outputs | set(ast.literal_eval(constant("TOPICS"))) <= topics()
    for layout in ("motion", "depth"):
        displays = yaml.safe_load((ROOT / f"config/{layout}.rviz").read_text())["Visualization Manager"][
            "Displays"
        ]
        shown = {display["Topic"]["Value"][1:] for display in displays if "Topic" in display}
        assert shown and shown <= outputs


def test_the_docs_list_the_whole_public_surface():
    docs = "".join(path.read_text() for path in (ROOT / "docs").glob("*.md"))
    names = {*topics(), *cmax_ros.__all__, *filter(None, CODES), *ast.literal_eval(constant("ARGUMENTS"))}
    assert all(getattr(cmax_ros, name) for name in cmax_ros.__all__)
    for command in COMMANDS:
        usage = make_parser(command)._subparsers._group_actions[0].choices[command].format_usage()
        flags = set(re.findall(r"--(?!no-)[a-z-]+", usage))
        names |= {flag for flag in flags if flag[2:].replace("-", "_") not in DEFAULTS}
    assert [name for name in names if not re.search(rf"[`[ ]{name}\b", docs)] == []


def test_links_in_the_docs_lead_somewhere():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"
