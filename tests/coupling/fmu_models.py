"""Small FMUs, built when a test first needs them."""

import subprocess
import sys
import zipfile

import fmpy
from fmpy.fmi3 import FMU3Slave

_OPENING = """
import ctypes, math, os, subprocess, sys, time
from pythonfmu import Boolean, Fmi2Causality, Fmi2Slave, Fmi2Variability, Integer, Real, String

class Model(Fmi2Slave):
    def __init__(self, **arguments):
        super().__init__(**arguments)
        types = {bool: Boolean, int: Integer, float: Real, str: String}
        for causality, variables in VARIABLES.items():
            for name, start in variables.items():
                setattr(self, name, start)
                variability = Fmi2Variability["fixed" if causality == "parameter" else "discrete"]
                kind = types[type(start)]
                self.register_variable(kind(name, causality=Fmi2Causality[causality], variability=variability))

    def do_step(self, time_s, step_s):
        step(self, time_s, step_s)
        return True
"""

RULE = """
VARIABLES = {
    "input": {"price": 0.0, "level": 0.0, "u": 1.0, "live": True, "day": 0},
    "parameter": {"gain": 1.0},
    "output": {"p": 0.0},
}

def step(self, time_s, step_s):
    self.mean = 0.9 * getattr(self, "mean", self.price) + 0.1 * self.price
    wanted = self.gain * (self.mean - self.price) + 50 * (0.5 - self.level) + 900 * (self.u - 0.97) + self.day
    self.p = wanted if self.live else 0.0
"""

FAULTY = """
VARIABLES = {
    "input": {"price": 0.0},
    "parameter": {"fault": "", "above": -1e9, "from_s": 7200.0, "note": ""},
    "output": {"batteries_kw": 0.0, "power_kw": 0.0},
}

def step(self, time_s, step_s):
    self.batteries_kw = self.power_kw = 2.0
    if time_s < self.from_s or self.price <= self.above:
        return
    if self.fault == "crash":
        ctypes.string_at(0)
    if self.fault == "exit":
        os._exit(3)
    if self.fault == "hang":
        helper = subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(600)"])
        with open(self.note + ".part", "w") as note:
            note.write(f"{os.getpid()} {helper.pid}")
        os.rename(self.note + ".part", self.note)
        time.sleep(600)
    if self.fault == "raise":
        raise ValueError("the valve is stuck")
    if self.fault == "nan":
        self.batteries_kw = self.power_kw = math.nan
"""

TANK = """
VARIABLES = {
    "input": {"target": 40.0, "outside": 0.0, "u": 1.0},
    "parameter": {},
    "output": {"heat": 0.0, "q": 0.0, "water": 30.0},
}

def step(self, time_s, step_s):
    self.heat = max(500 * (self.target - self.water), 0.0)
    self.water += step_s * (self.heat - 40 * (self.water + 273.15 - self.outside)) / 2e6
    self.q = 0.2 * self.heat
"""


def python_fmu(folder, name, source):
    """FMI 2. It is built in another process, as the builder changes `sys.path`."""
    script = folder / f"{name}_model.py"
    script.write_text(_OPENING + source)
    build = "import sys, pythonfmu; pythonfmu.FmuBuilder.build_FMU(sys.argv[1], dest=sys.argv[2])"
    subprocess.run([sys.executable, "-c", build, script, folder / f"{name}.fmu"], check=True)
    return str(folder / f"{name}.fmu")


_C_SOURCE = """
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
/* By value reference: 1 levels[2], 2 powers[2], 3 gain, 4 end_s, 5 clock, 6 spin_s */
typedef struct { double values[7][2]; } Model;
void *fmi3InstantiateCoSimulation() {
    Model *m = calloc(1, sizeof(Model));
    m->values[3][0] = 1;
    m->values[4][0] = m->values[6][0] = 1e30;
    return m;
}
int fmi3SetFloat64(Model *m, unsigned *refs, size_t n, double *values, size_t count) {
    memcpy(m->values[refs[0]], values, count * sizeof(double));
    return 0;
}
int fmi3GetFloat64(Model *m, unsigned *refs, size_t n, double *values, size_t count) {
    memcpy(values, m->values[refs[0]], count * sizeof(double));
    return 0;
}
int fmi3DoStep(Model *m, double t, double h, bool keep, bool *event, bool *end, bool *early, double *reached) {
    for (volatile bool spins = t >= m->values[6][0]; spins;) {}
    for (int k = 0; k < 2; k++) m->values[2][k] = m->values[3][0] * (80 - m->values[1][k]);
    m->values[5][0] = *reached = t + h;
    *end = t + h >= m->values[4][0];
    return 0;
}
int fmi3EnterInitializationMode() { return 0; }
int fmi3ExitInitializationMode() { return 0; }
int fmi3Terminate() { return 0; }
void fmi3FreeInstance(Model *m) { free(m); }
"""

DESCRIPTION_3 = """<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="3.0" modelName="Pair" instantiationToken="pair">
  <CoSimulation modelIdentifier="pair" fixedInternalStepSize="60"/>
  <UnitDefinitions>
    <Unit name="hectowatt"><BaseUnit kg="1" m="2" s="-3" factor="100"/></Unit>
    <Unit name="%"/><Unit name="W"/>
  </UnitDefinitions>
  <TypeDefinitions><Float64Type name="Power" unit="hectowatt"/></TypeDefinitions>
  <ModelVariables>
    <Float64 name="time" valueReference="0" causality="independent"/>
    <Float64 name="levels" valueReference="1" causality="input" unit="%" start="0 0"><Dimension start="2"/></Float64>
    <Float64 name="powers" valueReference="2" causality="output" declaredType="Power"><Dimension start="2"/></Float64>
    <Float64 name="loop.gain" valueReference="3" causality="parameter" start="1" min="0" description="Per cent"/>
    <Float64 name="end_s" valueReference="4" causality="parameter" start="1e30"/>
    <Float64 name="clock" valueReference="5" causality="output" unit="W"/>
    <Float64 name="spin_s" valueReference="6" causality="parameter" start="1e30"/>
  </ModelVariables>
  <ModelStructure><Output valueReference="2"/><Output valueReference="5"/></ModelStructure>
</fmiModelDescription>
"""


def packed(path, description=DESCRIPTION_3, binary=b""):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", description)
        if binary is not None:
            archive.writestr(f"binaries/{fmpy.platform_tuple}/pair{fmpy.sharedLibraryExtension}", binary)
    return str(path)


def c_fmu(folder):
    """FMI 3, with arrays and declared units. The functions that it has no use for report an error."""
    unused = [name for name in dir(FMU3Slave) if name.startswith("fmi3") and f"{name}(" not in _C_SOURCE]
    (folder / "pair.c").write_text(_C_SOURCE + "".join(f"int {name}() {{ return 3; }}\n" for name in unused))
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "pair.bin", "pair.c"], cwd=folder, check=True)
    return packed(folder / "pair.fmu", binary=(folder / "pair.bin").read_bytes())
