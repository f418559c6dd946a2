"""Following: a plan is a target for a flow, and the battery absorbs the forecast's error."""

from cobatt.bus.messages.plan import Track
from cobatt.units import clamp


def follow(track: Track | None, step: int, net_kw: float, energy_kwh: float, hours_left: float) -> float:
    """The power to ask of a store whose flow, without the store, is `net_kw`.

    With no track this is self-consumption. It never charges from the grid, or discharges into
    export, beyond the plan. The caller applies the store's own limits.
    """
    if track is None:
        return -net_kw
    target_kw, planned_kw = track.flow_kw[step], track.power_kw[step]
    from_grid_kw = max(0.0, min(planned_kw, target_kw))
    to_grid_kw = max(0.0, min(-planned_kw, -target_kw))
    return clamp(target_kw - net_kw, -max(net_kw, 0.0) - to_grid_kw, max(-net_kw, 0.0) + from_grid_kw)
