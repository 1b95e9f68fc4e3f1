"""The build back end (PEP 517): publishes the C interface and the tool with a .NET runtime of their own, and zips them up with the package.

The usual back ends settle a wheel's metadata before they build it, but the licences and the platform tag of this one follow from what
the build has published. It needs only the .NET SDK and NuGet's packages, so it also builds with `pip install --no-index`.
"""

import base64
import configparser
import hashlib
import os
import re
import shutil
import subprocess
import tempfile
import tomllib
import zipfile
from pathlib import Path

from licences import write_licences
from manylinux import platform_tag

_PYTHON = Path(__file__).resolve().parents[1]
_INTEROP = _PYTHON.parent / "src" / "SparCml.Interop"
_TOOL = _PYTHON.parent / "src" / "SparCml.Cli"

# Tracing through LTTng, which would need a library that the tag does not promise.
_LEFT_OUT = "libcoreclrtraceptprovider.so"


def build_wheel(wheel_directory: str, config_settings: object = None, metadata_directory: str | None = None) -> str:
    with tempfile.TemporaryDirectory() as folder:
        tree = Path(folder, "tree")
        shutil.copytree(_PYTHON / "sparcml", tree / "sparcml", ignore=shutil.ignore_patterns("__pycache__", "runtime"))
        runtime = tree / "sparcml" / "runtime"
        artifacts = Path(folder, "artifacts")
        _publish(runtime, artifacts)
        version = _version(artifacts)
        tag = f"py3-none-{platform_tag(runtime)}"
        info = tree / f"sparcml-{version}.dist-info"
        licences = write_licences(info / "licenses", runtime, artifacts)
        _describe(info, version, tag, licences)
        name = f"sparcml-{version}-{tag}.whl"
        _zip(tree, info, Path(wheel_directory, name))
    return name


def build_sdist(sdist_directory: str, config_settings: object = None) -> str:
    raise RuntimeError("The wheel is built from the whole repository, so there is no source distribution. Build a wheel.")


def _publish(runtime: Path, artifacts: Path) -> None:
    if shutil.which("dotnet") is None:
        raise RuntimeError("Building SparCML's wheel needs the .NET 10 SDK, and there is no `dotnet` on the path.")
    # No build server outlives the build, unless the caller asks for the compiler's.
    variables = {"UseSharedCompilation": "false"} | dict(os.environ)
    # The two share most libraries. The second's copies stay, so only those are compiled ahead of time.
    for project, is_precompiled in ((_TOOL, False), (_INTEROP, True)):
        command = ["dotnet", "publish", str(project), "--use-current-runtime", "--self-contained", "-nodeReuse:false", "-v", "quiet"]
        settings = [f"-p:PublishReadyToRun={is_precompiled}", "-p:RunAnalyzers=false", "-p:SatelliteResourceLanguages=en"]
        published = artifacts / "published" / project.name
        folders = ["--artifacts-path", str(artifacts), "--output", str(published)]
        subprocess.run([*command, *settings, *folders], check=True, cwd=project, env=variables)
        shutil.copytree(published, runtime, ignore=shutil.ignore_patterns(_LEFT_OUT), dirs_exist_ok=True)


def _version(artifacts: Path) -> str:
    """That of the libraries, in Python's form."""
    version = subprocess.run(
        ["dotnet", "msbuild", "-t:MinVer", "-getProperty:MinVerVersion", f"-p:ArtifactsPath={artifacts}", "-nodeReuse:false"],
        check=True,
        cwd=_INTEROP.with_name("SparCml.Actors"),
        capture_output=True,
        text=True,
    ).stdout.strip()
    release, _, prerelease = version.partition("+")[0].partition("-")
    return f"{release}.dev{re.findall(r'[0-9]+', '0.' + prerelease)[-1]}" if prerelease else release


def _describe(info: Path, version: str, tag: str, licences: list[str]) -> None:
    project = tomllib.loads((_PYTHON / "pyproject.toml").read_text())["project"]
    metadata = [
        "Metadata-Version: 2.4",
        f"Name: {project['name']}",
        f"Version: {version}",
        f"Summary: {project['description']}",
        f"License-Expression: {' AND '.join(sorted({project['license'], *licences}))}",
        *(f"License-File: {path.relative_to(info / 'licenses')}" for path in sorted((info / "licenses").rglob("*")) if path.is_file()),
        f"Requires-Python: {project['requires-python']}",
        *(f"Requires-Dist: {dependency}" for dependency in project["dependencies"]),
    ]
    (info / "METADATA").write_text("\n".join(metadata) + "\n")
    entry_points = configparser.ConfigParser()
    entry_points.read_dict(project["entry-points"] | {"console_scripts": project["scripts"]})
    with (info / "entry_points.txt").open("w") as file:
        entry_points.write(file)
    (info / "WHEEL").write_text(f"Wheel-Version: 1.0\nGenerator: sparcml\nRoot-Is-Purelib: false\nTag: {tag}\n")


def _zip(tree: Path, info: Path, wheel: Path) -> None:
    record = []
    with zipfile.ZipFile(wheel, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as archive:
        for path in sorted(path for path in tree.rglob("*") if path.is_file()):
            name = path.relative_to(tree).as_posix()
            digest = base64.urlsafe_b64encode(hashlib.sha256(path.read_bytes()).digest()).rstrip(b"=").decode()
            record.append(f"{name},sha256={digest},{path.stat().st_size}\n")
            archive.write(path, name)
        archive.writestr(f"{info.name}/RECORD", "".join(record) + f"{info.name}/RECORD,,\n")
