"""The `dualrate` command."""

from dualrate.cli import capture, download, export, info, plot, ports, reconstruct
from dualrate.support.terminal import new_app, run

app = new_app("Capture a board's stream and reconstruct the signal.", "dualrate capture /dev/ttyACM0 -o run.dr")

for module in (ports, capture, download, info, export, reconstruct, plot):
    app.command(module.__name__.rpartition(".")[2], epilog=f"Example: {module.EXAMPLE}")(module.command)


def main() -> None:
    run(app)
