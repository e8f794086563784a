"""What an installed ordertui has: its own files, and the packages that it imports."""

import ast
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parent.parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
FIND_THEMES = "from ordertui.settings import themes; print(themes.__file__, *themes.theme_files(None))"

# Any other package is named as its module is, with hyphens for underscores.
PACKAGE_OF_MODULE = {"dotenv": "python-dotenv", "sha3": "safe-pysha3"}
# Code in these folders runs only if the extra is installed.
EXTRA_OF_FOLDER = {"ordertui/venues/ccxt_bridge": "ccxt", "ordertui/testing": "testing"}
# ordertui uses parts of these that their makers do not promise to keep. pyproject.toml says which.
CAPPED = ["aiohttp", "btclib-secp256k1", "ccxt", "click", "httpcore", "httpx", "python-dotenv", "textual", "websockets"]


@pytest.fixture(scope="module")
def unpacked_wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    return folder


def test_the_wheel_carries_its_themes(unpacked_wheel):
    command = [sys.executable, "-c", FIND_THEMES]
    found = subprocess.run(command, cwd=unpacked_wheel, check=True, capture_output=True, text=True)
    module, *themes = found.stdout.split()
    assert Path(module).is_relative_to(unpacked_wheel)
    assert themes == ["colour-blind", "dark", "high-contrast", "light"]


def test_the_wheel_carries_its_stylesheet(unpacked_wheel):
    assert (unpacked_wheel / "ordertui" / "ui" / "app.tcss").exists()


def requirements(extra=None):
    """What is installed with this extra, by the packages' names."""
    lines = list(PROJECT["dependencies"])
    if extra:
        lines += PROJECT["optional-dependencies"][extra]
    return {requirement.name: requirement for requirement in map(Requirement, lines)}


def extra_needed_by(path):
    for folder, extra in EXTRA_OF_FOLDER.items():
        if path.is_relative_to(ROOT / folder):
            return extra
    return None


def imported_modules(path):
    """The top-level names of all that a file imports, inside its functions too."""
    modules = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.level == 0:
            modules.append(node.module)
    return {module.partition(".")[0] for module in modules}


def imported_packages(path):
    third_party = imported_modules(path) - sys.stdlib_module_names - {"ordertui"}
    return {PACKAGE_OF_MODULE.get(module, module.replace("_", "-")) for module in third_party}


def test_every_imported_package_is_declared():
    declared = {extra: requirements(extra) for extra in (None, *EXTRA_OF_FOLDER.values())}
    undeclared = []
    for path in sorted((ROOT / "ordertui").rglob("*.py")):
        for package in imported_packages(path):
            if package not in declared[extra_needed_by(path)]:
                undeclared.append(f"{path.relative_to(ROOT)} imports {package}")
    assert undeclared == []


@pytest.mark.parametrize("package", CAPPED)
def test_a_library_whose_private_parts_are_used_has_an_upper_limit(package):
    operators = {limit.operator for limit in requirements("ccxt")[package].specifier}
    assert operators & {"<", "<=", "=="}
