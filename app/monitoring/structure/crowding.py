"""The notice that a stage has more streams than are followed."""

from app.monitoring.alarms.record import Notice
from app.monitoring.baseline import Line
from app.monitoring.state import LineState
from charts.structure.streams import MAX_STREAMS


def crowding_notices(line: Line, state: LineState) -> list[Notice]:
    """For the rows just charted, which follow `state.position`. Fresh charts end a notice."""
    definition, now = line.definition, dict[str, int]()
    for variant in state.variants.values():
        structure = None if variant.baseline is None else line.baselines[variant.baseline].structure
        for column, position in structure.crowded(variant.structure).items() if structure else ():
            name = definition.stages[definition.stage_of[column]].name
            now[name] = min(position, now.get(name, position))
    lasting = [
        name for name in state.crowded if now.get(name, state.position + 1) <= state.position
    ]
    notices = [
        Notice(
            "too_many_streams",
            state.position + 1,
            f"{name}: its streams are counted afresh",
            False,
            name,
        )
        for name in state.crowded
        if name not in lasting
    ]
    for name, position in now.items():
        if name not in lasting:
            text = (
                f"{name}: a stage may have {MAX_STREAMS} streams, so further ones are charted "
                "together; check that stream_field names a machine or a cavity"
            )
            position = max(position, state.position + 1)
            notices.append(Notice("too_many_streams", position, text, stage=name))
    state.crowded = list(now)
    return notices
