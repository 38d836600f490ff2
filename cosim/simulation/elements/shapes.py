"""The load shapes that an OpenDSS circuit carries."""

from cosim.errors import listing
from cosim.networks.unbalanced.feeder import PhaseFeeder
from cosim.networks.unbalanced.shapes import STEADY, Shape
from cosim.scenario.network import NetworkSpec
from cosim.simulation.elements.courses import Course, Share, weather_in


def follow_shapes(courses: list[Course], feeder: PhaseFeeder, spec: NetworkSpec) -> None:
    """Let each element that names a shape follow it. A load with a fixed status stays fixed under any setting."""
    for course in courses:
        shaped = feeder._shaped.get(course.element.label)
        if shaped is None:
            continue
        if shaped.active == STEADY:
            course.source = "type"
        elif spec.profiles and spec.own_elements == "modelled":
            course.source = "shape"
        else:
            continue
        course.active = Share(shaped.active, shaped.kva.real)
        course.reactive = Share(shaped.reactive, shaped.kva.imag)
        if course.element.role == "generator":
            course.weather = course.weather or weather_in(shaped.active)


def shape_notices(courses: list[Course], shapes: dict[str, Shape]) -> list[str]:
    """Once meters and assigned series have taken their elements."""
    shaped = [course for course in courses if course.source == "shape"]
    if not shaped:
        return []
    notices = [
        f"{len(shaped):,} of the circuit's elements follow its yearly or daily shapes, on the scenario's clock. "
        "Set network.profiles = false to ignore those."
    ]
    names = dict.fromkeys(course.active.series for course in shaped if course.active)
    flat = [name for name in names if len(set(shapes[name].values.tolist())) == 1]
    if flat:
        notices.append(
            f"These never change, so their elements keep one power day and night: {listing(flat)}. "
            "Set network.profiles = false, or use network.assign."
        )
    return notices
