"""Collects the licences of all that the wheel carries, from the NuGet packages that it was built of."""

import json
import re
import shutil
from pathlib import Path
from xml.etree import ElementTree

_ROOT = Path(__file__).resolve().parents[2]
_TEXTS = Path(__file__).with_name("licence-texts")
_NOTICE_FILE = re.compile(r"(licen[sc]e|notice|third-?party-?notices)\b.*", re.IGNORECASE)


def write_licences(folder: Path, runtime: Path, artifacts: Path) -> list[str]:
    """Each package gets a folder with its own files, and with its copyright and its licence's text.

    Returns the licences' SPDX names.
    """
    folder.mkdir(parents=True)
    shutil.copy(_ROOT / "LICENSE", folder)
    assets = json.loads(next(artifacts.rglob("SparCml.Interop/project.assets.json")).read_text())
    caches = [Path(cache) for cache in assets["packageFolders"]]
    return sorted({_write_package(folder / name, _find(name, version, caches)) for name, version in _packages_in(runtime)})


def _packages_in(runtime: Path) -> set[tuple[str, str]]:
    packages = set()
    for manifest in runtime.glob("*.deps.json"):
        for library, about in json.loads(manifest.read_text())["libraries"].items():
            name, _, version = library.removeprefix("runtimepack.").partition("/")
            if about["type"] != "project":
                packages.add((name, version))
    return packages


def _find(name: str, version: str, caches: list[Path]) -> Path:
    """An SDK that a distribution has built keeps the runtime's package among its own."""
    sdk = Path(shutil.which("dotnet") or "").resolve().parent
    places = [*(cache / name.lower() / version for cache in caches), sdk / "packs" / name / version]
    if (found := next((place for place in places if place.exists()), None)) is None:
        raise RuntimeError(f"The wheel would carry {name} {version}, whose licence is not in {places[0]}.")
    return found


def _write_package(folder: Path, package: Path) -> str:
    folder.mkdir()
    for path in package.iterdir():
        if path.is_file() and _NOTICE_FILE.fullmatch(path.name):
            shutil.copy(path, folder)

    nuspec = next(package.glob("*.nuspec"), None)
    facts = {} if nuspec is None else {each.tag.rpartition("}")[2]: each for each in ElementTree.parse(nuspec).getroot()[0]}
    if "license" not in facts or facts["license"].get("type") != "expression":
        if not any(folder.iterdir()):
            raise RuntimeError(f"The wheel would carry {folder.name}, which states no licence.")
        return f"LicenseRef-{folder.name}"
    licence = facts["license"].text or ""
    holder = facts["copyright"].text if "copyright" in facts else f"Copyright {facts['authors'].text}"
    text = (_TEXTS / f"{licence}.txt").read_text()
    (folder / f"{licence}.txt").write_text(f"{folder.name} {package.name}\n{holder}\n\n{text}")
    return licence
