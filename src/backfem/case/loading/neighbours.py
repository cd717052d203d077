"""`[[neighbours]]`: each building gets sensors along its footing, which are only predicted."""

from backfem.case.schema.tables import CaseTable
from backfem.core.errors import InputError
from backfem.core.protocols.kinds import ModelSettings
from backfem.core.settings import numbers


def with_footings(table: CaseTable, model: ModelSettings) -> CaseTable:
    if not table.neighbours:
        return table
    if (wall := numbers(model).get("half_width")) is None or model.layout != "staged":
        raise InputError(
            "this is for a building behind a pit's wall", "Leave it out.", where="neighbours"
        )
    surface = getattr(model, "height", lambda _: 0.0)
    sensors = [
        {
            "name": name,
            "quantity": quantity,
            "unit": "mm",
            "at": [
                [x, float(surface(x)) - each.founding_depth]
                for x in (wall.value + each.distances).tolist()
            ],
        }
        for each in table.neighbours
        for quantity, name in each.sensors.items()
    ]
    return table.model_copy(update={"observations": (*table.observations, *sensors)})
