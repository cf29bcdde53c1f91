"""The public interface, read off the running product as one fact a line.

A later release must still yield every line, so whatever may grow (choices, accepted types) has a line per item.
What a caller must give may only shrink; those lines start with REQUIRES.
"""

import argparse
import ast
import dataclasses
import inspect
import json
import re
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path

import numpy as np

import cmax_ros
from cmax_ros.cli.main import COMMANDS, main, make_parser
from cmax_ros.core.reasons import CODES

ROOT = Path(__file__).resolve().parents[2]
REQUIRES = "requires "
_RECORDING = ("events", "camera", "poses", "require_camera", "require_poses")
_UNLISTED = re.compile(r"(Camera|Poses|Settings|ReadOptions|Events)\.")
"""docs/api.md promises these types' fields, and none of their methods."""


def broken(released, today):
    """The lines of a release that today's lines break."""
    needs = dict(line.split(":") for line in today if line.startswith(REQUIRES))

    def holds(line):
        if not line.startswith(REQUIRES):
            return line in today
        subject, names = line.split(":")
        return subject in needs and set(needs[subject].split()) <= set(names.split())

    return [line for line in released if not holds(line)]


def _requires(subject, names):
    return " ".join([f"{REQUIRES}{subject}:", *names])


def _callable(name, function):
    parameters = inspect.signature(function).parameters.values()
    yield _requires(f"python {name}", [p.name for p in parameters if p.default is p.empty])
    for place, p in enumerate(parameters):
        if p.kind is not p.KEYWORD_ONLY:
            yield f"python {name}({p.name}) is argument {place}"
        for kind in inspect.formatannotation(p.annotation).strip("'").split(" | "):
            yield f"python {name}({p.name}) takes {kind}"


def python(recording):
    for name in cmax_ros.__all__:
        thing = getattr(cmax_ros, name)
        yield f"python {name}"
        if dataclasses.is_dataclass(thing):
            yield from _callable(name, thing)
            properties = [
                f"{name}.{key}" for key, value in vars(thing).items() if isinstance(value, property)
            ]
            yield from (f"python {key}" for key in properties if not _UNLISTED.match(key))
        elif inspect.isfunction(thing):
            yield from _callable(name, thing)
            yield f"python {name} returns {thing.__annotations__['return']}"
        else:
            yield from (f"python {name} is a {base.__name__}" for base in thing.__mro__[1:-1])
    opened = cmax_ros.open_recording(recording)
    yield f"python Recording.size is a {type(opened.size).__name__}"
    for name in _RECORDING:
        yield from _callable(f"Recording.{name}", getattr(opened, name))
    yield from (f"reason {code} is {word}" for word, code in CODES.items() if word)


def commands():
    for name in COMMANDS:
        actions = make_parser(name)._subparsers._group_actions[0].choices[name]._actions
        yield _requires(f"command {name}", [a.dest for a in actions if a.required])
        places = [a for a in actions if not a.option_strings]
        for action in actions:
            kind = "nothing" if action.nargs == 0 else getattr(action.type, "__name__", "str")
            count = f" × {action.nargs}" if action.nargs and action.nargs != argparse.REMAINDER else ""
            for flag in action.option_strings or [f"argument {places.index(action)}"]:
                yield f"command {name} {flag} takes {kind}{count}"
                yield from (f"command {name} {flag} may be {choice}" for choice in action.choices or ())


def run(*arguments):
    """A command's standard output."""
    with redirect_stdout(StringIO()) as output:
        assert main([str(argument) for argument in arguments]) == 0, arguments
    return output.getvalue()


def ply_properties(path):
    return re.findall(r"property (\w+) (\w+)", path.read_bytes().split(b"end_header")[0].decode())


def results(recording, scratch):
    for name, (module, _) in COMMANDS.items():
        if module == "motion" and name != "flow":
            run(name, recording, "--out", scratch / "rows.csv")
            header = (scratch / "rows.csv").read_text().partition("\n")[0]
            yield from (f"result {name} has the column {column}" for column in header.split(","))
    run("flow", recording, "--out", scratch / "flow")
    with np.load(scratch / "flow/flow_000000.npz") as arrays:
        yield from (f"result flow has {key}: {a.dtype} in {a.ndim} dimensions" for key, a in arrays.items())
    run("depth", recording, "--out", scratch / "map.ply")
    for place, (kind, name) in enumerate(ply_properties(scratch / "map.ply")):
        yield f"result depth has {kind} {name} in place {place}"
    yield from (f"result info has {key}" for key in json.loads(run("info", recording, "--json")))


def executables():
    for name in re.findall(r'"(\w+) = cmax_ros\.', (ROOT / "setup.py").read_text()):
        yield f"executable {name}"


def nodes():
    """Needs a running rclpy. Each executable's node is made, and asked what it has."""
    from cmax_ros.nodes.host import Host
    from cmax_ros.nodes.main import STAGES

    def ros_type(kind):
        return "/".join([*kind.__module__.split(".")[:2], kind.__name__])

    for name, stages in STAGES.items():
        host = Host(name, stages)
        try:
            for key, parameter in host.get_parameters_by_prefix("").items():
                if key != "start_type_description_service":  # rclpy's own, and not in every distribution.
                    yield f"node {name} parameter {key} is {parameter.type_.name.lower()}"
                    choices = host.describe_parameter(key).additional_constraints.removeprefix("one of ")
                    yield from (f"node {name} parameter {key} may be {c}" for c in choices.split(", ") if c)
            for publisher in host.publishers:
                yield f"node {name} publishes {publisher.topic_name} as {ros_type(publisher.msg_type)}"
            for inlet in host.inlets:
                yield from (f"node {name} reads {inlet.name} as {kind}" for kind in inlet.types)
            for service in host.services:
                if service.srv_name.startswith("~"):
                    yield f"node {name} serves {service.srv_name} as {ros_type(service.srv_type)}"
        finally:
            host.close()


def _launch_arguments(path):
    """Each argument's name, and whether it has a default. The wheels lack `launch`, so the source is read."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Assign) and isinstance(node.value, ast.Dict):
            if getattr(node.targets[0], "id", "") in ("ARGUMENTS", "TOPICS"):
                for name, value in ast.literal_eval(node.value).items():
                    yield name, value[0] is not None
        elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "DeclareLaunchArgument":
            if isinstance(node.args[0], ast.Constant):
                yield node.args[0].value, any(keyword.arg == "default_value" for keyword in node.keywords)
        elif isinstance(node, ast.Constant) and str(node.value).endswith(".launch.py"):
            included = _launch_arguments(path.with_name(node.value))
            yield from ((name, True) for name, _ in included)


def launch_files():
    for path in sorted((ROOT / "launch").glob("*.launch.py")):
        arguments = list(_launch_arguments(path))
        yield _requires(f"launch {path.name}", [name for name, default in arguments if not default])
        yield from (f"launch {path.name} takes {name}" for name, _ in arguments)
    yield from (f"config {path.name}" for path in (ROOT / "config").iterdir())


def simulate(folder):
    """A small recording that every command finds something in."""
    run("simulate", "depth", folder, "--size", "96x72")
    return folder


def without_ros(scratch):
    recording = simulate(scratch / "recording")
    return {*python(recording), *commands(), *results(recording, scratch), *executables(), *launch_files()}


def is_of_a_node(line):
    return line.startswith("node ")
