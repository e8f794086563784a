import subprocess
import sys
import zipfile
from pathlib import Path

ROOT = Path(__file__).parent.parent
FIND_THEMES = "from ordertui.settings import themes; print(themes.__file__, *themes.theme_files(None))"


def test_the_wheel_carries_its_themes_and_stylesheet(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path)
    found = subprocess.run(
        [sys.executable, "-c", FIND_THEMES], cwd=tmp_path, check=True, capture_output=True, text=True
    )
    module, *themes = found.stdout.split()
    assert Path(module).is_relative_to(tmp_path)
    assert (Path(module).parents[1] / "ui" / "app.tcss").exists()
    assert themes == ["colour-blind", "dark", "high-contrast", "light"]
