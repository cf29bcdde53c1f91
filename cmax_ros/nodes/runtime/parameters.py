"""Settings as ROS parameters."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from ...core.errors import CmaxError
from ...core.settings import DEFAULTS, SPECS, Settings


def _descriptor(name: str) -> ParameterDescriptor:
    spec, default = SPECS[name], DEFAULTS[name]
    # Dynamic typing lets `min_depth:=1` and `calib_camera:=0` through; Settings checks the value.
    descriptor = ParameterDescriptor(description=spec.help, dynamic_typing=not isinstance(default, int))
    if spec.choices:
        descriptor.additional_constraints = f"one of {', '.join(spec.choices)}"
    if spec.low is not None and spec.high is not None:
        if isinstance(default, int):
            descriptor.integer_range = [
                IntegerRange(from_value=int(spec.low), to_value=int(spec.high), step=1)
            ]
        else:
            descriptor.floating_point_range = [
                FloatingPointRange(from_value=float(spec.low), to_value=float(spec.high))
            ]
    return descriptor


def _plain(name: str, value: Any) -> Any:
    return str(value) if isinstance(DEFAULTS[name], str) and type(value) is int else value


def _as_typed(node: Node, name: str) -> None:
    """rcl reads `-p frame_id:=0089` as 89.0, and 0123 as octal. A name gets back the text that was typed."""
    value = node.get_parameter(name).value
    if not isinstance(DEFAULTS[name], str) or isinstance(value, str):
        return
    typed = [word.removeprefix(f"{name}:=") for word in sys.argv if word.startswith(f"{name}:=")]
    if typed:
        node.set_parameters([Parameter(name, value=typed[-1])])
    elif type(value) is not int:
        raise CmaxError(f"parameter {name} was read as {value!r}: put it in quotes")


class Parameters:
    """A change is judged when it is asked for and read back after it is made, so a refusal leaves no trace."""

    def __init__(
        self,
        node: Node,
        names: Sequence[str],
        check: Callable[[Settings, Settings], None],
        apply: Callable[[Settings], None],
    ) -> None:
        """`check(old, new)` may refuse a change by raising CmaxError."""
        self._node, self._names, self._check, self._apply = node, names, check, apply
        self._touched = node.create_guard_condition(self._refresh)
        for name in names:
            default, spec = DEFAULTS[name], SPECS[name]
            try:
                node.declare_parameter(
                    name, list(default) if type(default) is tuple else default, _descriptor(name)
                )
            except ParameterException as error:
                limits = f" from {spec.low:g} to {spec.high:g}" if spec.high else ""
                raise CmaxError(
                    f"parameter {name} must be of type {type(default).__name__}{limits}"
                ) from error
            _as_typed(node, name)
        for name in getattr(node, "_parameter_overrides", {}):
            if name not in DEFAULTS and not node.has_parameter(name):
                node.get_logger().warning(f"ignoring the unknown parameter {name}: check its spelling")
        self.settings = self._read()
        node.add_on_set_parameters_callback(self._judge)

    def _refresh(self) -> None:
        old, self.settings = self.settings, self._read()
        if old != self.settings:
            self._apply(self.settings)

    def _read(self) -> Settings:
        return Settings(**{name: _plain(name, self._node.get_parameter(name).value) for name in self._names})

    def _judge(self, changes: list[Parameter]) -> SetParametersResult:
        try:
            old = self._read()
            self._check(
                old,
                replace(old, **{p.name: _plain(p.name, p.value) for p in changes if p.name in self._names}),
            )
        except CmaxError as error:
            return SetParametersResult(successful=False, reason=str(error))
        self._touched.trigger()
        return SetParametersResult(successful=True)
