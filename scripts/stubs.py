"""Generates the Python stubs from proto/. With --check, fails if the committed ones differ."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def protoc(*arguments: object) -> None:
    plugins = {**os.environ, "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    command = [sys.executable, "-m", "grpc_tools.protoc", f"-I{ROOT / 'proto'}", *map(str, arguments)]
    subprocess.run(command, check=True, env=plugins)


def stubs_in(folder: Path) -> dict[str, str]:
    return {path.name: path.read_text() for path in folder.glob("*_pb2*.py*")}


def generated(folder: str, *, with_services: bool) -> dict[str, str]:
    files = sorted((ROOT / "proto" / folder).glob("*.proto"))
    with tempfile.TemporaryDirectory() as out:
        protoc(f"--python_out={out}", f"--mypy_out=quiet:{out}", *files)
        if with_services:
            services = [file for file in files if "\nservice " in file.read_text()]
            protoc(f"--grpc_python_out={out}", f"--mypy_grpc_out=quiet:{out}", *services)
        return stubs_in(Path(out, folder))


def keda_stubs() -> dict[str, str]:
    """In a descriptor pool of their own: the default one would refuse a user's copy of KEDA's file, or ours."""
    return {
        name: text.replace("_descriptor_pool.Default()", "_descriptor_pool.DescriptorPool()").replace(
            "'externalscaler.externalscaler_pb2'", "__name__"
        )
        for name, text in generated("externalscaler", with_services=False).items()
    }


def main() -> None:
    targets = {
        "client/queuecast/v1": generated("queuecast/v1", with_services=True),
        "server/queuecast_server/keda": keda_stubs(),
    }
    for folder, stubs in targets.items():
        if "--check" not in sys.argv:
            for name, text in stubs.items():
                (ROOT / folder / name).write_text(text)
        elif stubs != stubs_in(ROOT / folder):
            sys.exit(f"The stubs in {folder} do not match proto/. Run `make stubs`.")


if __name__ == "__main__":
    main()
