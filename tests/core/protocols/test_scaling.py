from backfem.core.protocols.scaling import ScaledModel, Scales


def test_a_plug_in_gets_scaled_numbers_whatever_it_calls_them():
    class Spring:
        def derived(self, v):
            return {"twice": (2 * v.get("k", 3.0), "")}

    model = ScaledModel(Spring(), Scales({"soft": ("k",)}, {"k": 3.0}))
    assert model.derived({"soft": 0.5}) == {"twice": (3.0, "")}
