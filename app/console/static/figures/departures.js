// A measurement as its departures from what was expected. That takes out what it inherits from
// upstream and from its own past, and leaves what the charts judge.

import { rowsOf } from "./rows.js";

/** `series.origins` has what was subtracted from each reading. */
export function asDepartures(measurement) {
  const { series } = measurement;
  const hasForecast = (index) => series.expected[index] !== null;
  if (measurement.type === "pass_fail" || series.expected.every((each) => each === null))
    return measurement;
  const kept = rowsOf(series, hasForecast);
  return {
    ...measurement,
    lsl: null,
    usl: null,
    series: { ...kept, origins: kept.expected, scale: series.departure_scale },
  };
}
