"""A steel column on a flexible base, pushed sideways past first yield. Units: kN and m."""

import json
import sys
from pathlib import Path

import openseespy.opensees as ops

given = json.loads(Path("values.json").read_text())

ops.model("basic", "-ndm", 2, "-ndf", 3)
for node, height in enumerate([0.0, 0.0, 3.0], start=1):
    ops.node(node, 0.0, height)
ops.fix(1, 1, 1, 1)
ops.fix(2, 1, 1, 0)
ops.uniaxialMaterial("Elastic", 1, given["base_spring"])
ops.element("zeroLength", 1, 1, 2, "-mat", 1, "-dir", 3)

ops.uniaxialMaterial("Steel02", 2, given["fy"], 2.05e8, 0.02, 18.0, 0.925, 0.15)
ops.section("WFSection2d", 1, 2, 0.3, 0.01, 0.3, 0.015, 16, 4)
ops.beamIntegration("Lobatto", 1, 1, 7)
ops.geomTransf("Linear", 1)
ops.element("forceBeamColumn", 2, 2, 3, 1, 1)

# With a unit load, the recorder's time column is the load itself.
ops.timeSeries("Linear", 1)
ops.pattern("Plain", 1, 1)
ops.load(3, 1.0, 0.0, 0.0)
ops.recorder("Node", "-file", "top.out", "-precision", 12, "-time", "-node", 3, "-dof", 1, "disp")

ops.constraints("Plain")
ops.numberer("Plain")
ops.system("BandGeneral")
ops.test("NormDispIncr", 1e-10, 50)
ops.algorithm("Newton")
ops.integrator("LoadControl", 2.0)
ops.analysis("Static")
failed = ops.analyze(85)
ops.wipe()  # closes the recorder's file
sys.exit("the analysis did not converge" if failed else 0)
