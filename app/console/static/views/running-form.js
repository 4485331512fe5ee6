// The definition form on a running line. Only what a person changes in it is written back, so
// every key that the form does not show stays as it was.

import { definitionForm } from "./definition-form.js";
import { measurementsOf } from "./study.js";

export function runningForm(stored) {
  const draft = { running: true, columns: [], left_out: {}, doubts: [], qualities: [] };
  const form = definitionForm({ ...draft, definition: stored });
  const before = form.definition();

  function definition() {
    const after = form.definition();
    const measurements = measurementsOf(after);
    const inForm = (owner, name) => [stored, before].map((each) => named(owner(each), name));
    const measurement = (now) =>
      merged(...inForm(measurementsOf, now.renamed_from ?? now.name), now);
    const stages = after.stages.map((now) => {
      const former = formerStage(now, after, before);
      const [kept, was] = inForm((each) => each.stages, former);
      const own = now.measurements.map(measurement);
      for (const [index, each] of (kept?.measurements ?? []).entries()) {
        const isNeeded = measurements.some((other) =>
          [other.sample_size_field, other.setpoint_field].includes(each.name),
        );
        if (each.type === "companion" && isNeeded) own.splice(index, 0, each);
      }
      const renamed = former && former !== now.name && { renamed_from: former };
      return { ...merged(kept, was, now), ...renamed, measurements: own };
    });
    const renamed = (monitor) => {
      const now = measurements.find((each) => each.renamed_from === monitor.measurement);
      return monitor.measurement && now ? { ...monitor, measurement: now.name } : monitor;
    };
    return { ...merged(stored, before, after), stages, monitors: stored.monitors?.map(renamed) };
  }

  return { node: form.node, definition };
}

function named(items, name) {
  return items.find((item) => item.name === name);
}

/** A stage under a new name is the one that is gone, and had its first measurement. */
function formerStage(stage, after, before) {
  if (named(before.stages, stage.name)) return stage.name;
  const [{ name, renamed_from: former = name }] = stage.measurements;
  const home = before.stages.find(({ measurements }) => named(measurements, former));
  return home && !named(after.stages, home.name) ? home.name : null;
}

/** `kept`, with whatever differs between `was` and `now`. */
function merged(kept, was, now) {
  if (![kept, was, now].every((each) => each?.constructor === Object)) return now;
  const result = { ...kept };
  for (const key of Object.keys({ ...was, ...now })) {
    const differs = JSON.stringify(was[key]) !== JSON.stringify(now[key]);
    if (differs) result[key] = merged(kept[key], was[key], now[key]);
  }
  return result;
}
