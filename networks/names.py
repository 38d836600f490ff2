"""The bundled feeders. Listing them imports nothing heavy."""

THREE_PHASE = "ieee123-3ph"
FEEDERS = {
    "ieee69": "Baran and Wu's 69-bus radial feeder, 12.66 kV, 3.8 MW",
    "ieee123": "The IEEE 123-node feeder as a balanced equivalent, 4.16 kV, 3.5 MW",
    THREE_PHASE: "The same feeder phase by phase, with its laterals and regulators",
    "ieee123-56": "Bolognani and Zampieri's 56-bus reduction of the 123-node feeder",
    "ieee30": "The meshed 30-bus system with voltage-controlled generators, 135 kV, 189 MW",
    "single-bus": "One bus named 1, with no load and no losses",
}
