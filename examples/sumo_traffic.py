"""Drive in traffic that SUMO simulates on a bend. It needs `pip install eclipse-sumo`."""

import math
import subprocess
import tempfile
from pathlib import Path

import sumo

import evaluation

BEND = " ".join(
    f"{900 * math.sin(step / 45):.2f},{900 - 900 * math.cos(step / 45):.2f}" for step in range(46)
)
(START_X, START_Y), (END_X, END_Y) = (point.split(",") for point in BEND.split()[::45])
INPUTS = {
    "road.nod.xml": f"""<nodes>
        <node id="a" x="{START_X}" y="{START_Y}"/> <node id="b" x="{END_X}" y="{END_Y}"/>
    </nodes>""",
    "road.edg.xml": f"""<edges>
        <edge id="road" from="a" to="b" numLanes="3" speed="33" shape="{BEND}"/>
    </edges>""",
    "traffic.rou.xml": """<routes>
        <vType id="car" length="4.6" speedDev="0.15"/>
        <vType id="lorry" vClass="truck" length="14" maxSpeed="23"/>
        <flow id="cars" type="car" from="road" to="road" end="60" period="1.5"
              departLane="random" departSpeed="max"/>
        <flow id="lorries" type="lorry" from="road" to="road" end="60" period="9" departSpeed="max"/>
    </routes>""",
}


def simulate(folder: Path, output: str, *options: str) -> None:
    """Leaves the floating-car output beside the route file, which has the vehicles' sizes."""
    for name, text in INPUTS.items():
        (folder / name).write_text(text)
    programs = Path(sumo.SUMO_HOME) / "bin"
    build = ["netconvert", "-n", "road.nod.xml", "-e", "road.edg.xml", "-o", "road.net.xml"]
    run = [
        "sumo",
        "-n",
        "road.net.xml",
        "-r",
        "traffic.rou.xml",
        "--step-length",
        "0.1",
        "--fcd-output",
        output,
    ]
    for program, *arguments in (build, [*run, *options]):
        command = [programs / program, *arguments, "--xml-validation", "never"]
        subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    for name in ("road.nod.xml", "road.edg.xml", "road.net.xml"):
        (folder / name).unlink()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        simulate(Path(scratch), "cars.xml", "--lanechange.duration", "3")
        print(evaluation.compare("oracle,imm", data=scratch, sensor="camera", episodes=10))
