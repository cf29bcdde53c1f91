"""Rewrite config/cmax.yaml and the table in docs/topics.md from cmax_ros/core/settings.py.

Run it after changing a setting: scripts/env python scripts/write_settings.py
"""

import json
import re
import textwrap
from pathlib import Path

from cmax_ros.core.settings import DEFAULTS, ROLES, SPECS

ROOT = Path(__file__).resolve().parent.parent


def limits(name: str) -> str:
    spec = SPECS[name]
    return f"{spec.low:,.10g} to {spec.high:,.10g}" if spec.high else ", ".join(spec.choices)


def parameter_file() -> str:
    lines = ["# Every parameter at its default. Copy this file, and give the copy as params_file.", "/**:"]
    lines.insert(1, "# In a list, write every number with a decimal point: ROS refuses a mix of types.")
    lines.append("  ros__parameters:")
    for name, spec in SPECS.items():
        text = f"{spec.help} ({limits(name)})" if limits(name) else spec.help
        lines += textwrap.wrap(text, 110, initial_indent="    # ", subsequent_indent="    # ")
        lines.append(f"    {name}: {json.dumps(DEFAULTS[name])}")
    return "\n".join(lines) + "\n"


def table() -> str:
    lines = ["| Parameter | Default | Range | Read by | Meaning |", "|---|---|---|---|---|"]
    for name, spec in SPECS.items():
        roles = ", ".join(role for role, groups in ROLES.items() if set(groups) & set(spec.groups))
        lines.append(
            f"| `{name}` | `{json.dumps(DEFAULTS[name])}` | {limits(name)} | {roles} | {spec.help} |"
        )
    return "\n".join(lines) + "\n"


def wanted() -> dict[Path, str]:
    page = ROOT / "docs" / "topics.md"
    text = re.sub(r"^\| Parameter \|.*\n(\|.*\n)*", lambda _: table(), page.read_text(), flags=re.MULTILINE)
    return {ROOT / "config" / "cmax.yaml": parameter_file(), page: text}


if __name__ == "__main__":
    for path, content in wanted().items():
        path.write_text(content)
