"""Fail unless the library is what the notebooks export. The export goes to a scratch folder, so nothing changes."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def modules(project: Path) -> dict[str, str]:
    """The text of each exported module. `__init__` and `__main__` are written by hand; nbdev's index is not kept."""
    others = ("__init__", "__main__", "_modidx")
    files = (file for file in (project / "rdc_qcqp").rglob("*.py") if file.stem not in others)
    return {file.relative_to(project).as_posix(): file.read_text(encoding="utf-8") for file in files}


def freshly_exported() -> dict[str, str]:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(ROOT / "nbs", Path(folder, "nbs"))
        shutil.copy(ROOT / "pyproject.toml", folder)
        subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=folder, check=True)
        return modules(Path(folder))


if __name__ == "__main__":
    kept, fresh = modules(ROOT), freshly_exported()
    faults = [
        f"{name} is out of step with its notebook: run `make export`" if name in fresh else f"{name} has no notebook"
        for name in sorted(kept.keys() | fresh.keys())
        if kept.get(name) != fresh.get(name)
    ]
    if faults:
        sys.exit("\n".join(faults))
    print(f"All {len(kept)} modules are in step with their notebooks.")
