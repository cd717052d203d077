"""The two kinds of section, as they are registered."""

from backfem.core.protocols.kinds import Setup
from backfem.core.protocols.model import ForwardModel
from backfem.models.section.schema import DynamicSchema, StaticSchema


class StaticSectionSettings(StaticSchema):
    """Ground of any shape with walls, dug, filled and loaded in stages."""

    def build(self, setup: Setup) -> ForwardModel:
        from backfem.models.section.body import Body
        from backfem.models.section.static.model import StaticSection

        return StaticSection(self, Body.read(self, setup.folder), setup.sensors)


class DynamicSectionSettings(DynamicSchema):
    """Ground of any shape in plane strain, shaken sideways from its base."""

    def build(self, setup: Setup) -> ForwardModel:
        from backfem.models.section.dynamic.model import DynamicSection

        return DynamicSection(self, setup)
