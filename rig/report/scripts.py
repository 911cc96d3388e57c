"""Where the scripts and styles of reports and the dashboard lie."""

from importlib.resources import files
from pathlib import Path

ASSETS = Path(__file__).with_name("assets")
PLOTLY = Path(str(files("plotly") / "package_data" / "plotly.min.js"))
