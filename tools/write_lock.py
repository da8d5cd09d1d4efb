"""Turns pip's report of a resolution into the lock file: names and versions, and no addresses."""

import json
import re
import sys
from pathlib import Path

HEADER = "# The releases that development and CI use, as pip constraints. `make lock` writes this."


def pins(report: dict) -> list[str]:
    """Local parts of versions, such as +cpu, are left out: they exist on some indexes only."""
    packages = (item["metadata"] for item in report["install"] if not item["is_direct"])
    versions = {
        re.sub(r"[-_.]+", "-", package["name"]).lower(): package["version"].partition("+")[0]
        for package in packages
    }
    return [f"{name}=={version}" for name, version in sorted(versions.items())]


if __name__ == "__main__":
    report_path, lock_path = map(Path, sys.argv[1:])
    lock_path.write_text("\n".join([HEADER, *pins(json.loads(report_path.read_bytes())), ""]))
