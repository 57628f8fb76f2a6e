"""Generates the Python stubs from proto/. With --check, fails if the committed ones differ."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# A folder of proto/, and the source root that its stubs go under.
TARGETS = {"queuecast/v1": "client"}


def generate(folder: str, out: Path) -> None:
    files = sorted(str(path) for path in (ROOT / "proto" / folder).glob("*.proto"))
    services = [file for file in files if "\nservice " in Path(file).read_text()]
    protoc = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}"]
    plugins = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run([*protoc, f"--python_out={out}", f"--mypy_out=quiet:{out}", *files], check=True, env=plugins)
    grpc_outputs = [f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}"]
    subprocess.run([*protoc, *grpc_outputs, *services], check=True, env=plugins)


def stubs_in(folder: Path) -> dict[str, str]:
    return {path.name: path.read_text() for path in folder.glob("*_pb2*.py*")}


def main() -> None:
    for folder, package_root in TARGETS.items():
        if "--check" not in sys.argv:
            generate(folder, ROOT / package_root)
            continue
        with tempfile.TemporaryDirectory() as fresh:
            generate(folder, Path(fresh))
            if stubs_in(Path(fresh, folder)) != stubs_in(ROOT / package_root / folder):
                sys.exit(f"The stubs in {package_root}/{folder} do not match proto/. Run `make stubs`.")


if __name__ == "__main__":
    main()
