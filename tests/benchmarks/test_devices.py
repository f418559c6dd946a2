"""The short form of benchmarks/devices.py: the real `cobatt run`, killed, against the quicker stand-ins."""

import contextlib
import importlib

import pytest

from cobatt_services.simulator.physics.loads import Demand
from tests.support.processes import eventually
from tests.support.vendors import installed

MODELS = ["fronius-gen24", "hybrid", "solar"]


@pytest.mark.slow
async def test_a_limit_is_held_a_kill_leaves_no_home_dark_for_long_and_a_restart_restores(
    tmp_path, monkeypatch
):
    monkeypatch.syspath_prepend("benchmarks")
    run = importlib.import_module("devices")
    clock, rigs, files = run.Clock(), [], [tmp_path / f"{model}.json" for model in MODELS]
    async with contextlib.AsyncExitStack() as stack:
        for model, path in zip(MODELS, files, strict=True):
            rig = await stack.enter_async_context(
                installed(model, Demand(), clock, Demand(), run.site(model))
            )
            path.write_text(rig.site.model_dump_json())
            rigs.append(rig)
        found = [rig.device.settings() for rig in rigs]
        async with run.cobatt_run(files, tmp_path) as product:
            for rig in rigs:
                run.stress(rig, 2.0)
            assert all(map(run.is_over, rigs))
            await eventually(lambda: not any(map(run.is_over, rigs)))
            run.kill(product)
        gen24 = rigs[0]
        run.black_out(gen24)
        assert 0 < run.while_abandoned(gen24, clock, lambda rig: rig.is_dark) <= 60
        clock.ahead_s += 62
        assert not any(map(run.is_commanded, rigs))
        assert all(rig.device.settings() != before for rig, before in zip(rigs, found, strict=True))
        for rig in rigs:
            rig.street.set_load("next", Demand())
        async with run.cobatt_run(files, tmp_path):
            await eventually(lambda: gen24.device.settings() == found[0])
        assert [rig.device.settings() for rig in rigs] == found
