"""The works at one set of values: soil, members, water and loads, stage by stage."""
