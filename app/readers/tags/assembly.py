"""Puts a complete product's arrival together from its tags."""

from collections.abc import Callable
from contextlib import suppress
from math import nan

from app.monitoring.definition import LineDefinition
from app.readers.arrivals.collector import Collector
from app.readers.tags.carry_over import Settling, Update
from app.readers.tags.history import Doubtful, History


class Assembly:
    def __init__(
        self, collector: Collector, definition: LineDefinition, history: Callable[[str], History]
    ) -> None:
        self._collector = collector
        self._fields = collector.fields
        self._account = collector.account
        self._definition = definition
        self._history = history
        self._wait = 1000 * definition.settling_ms
        self.late: set[tuple[str, int]] = set()
        """The serials and times of the products that came behind later ones."""

    def complete(self, field: str, product: Settling, interrupted: bool) -> None:
        """`interrupted` says that some of its updates may be lost, or yet to come."""
        serials = self._history(f"product:{field}")
        cut_short = product.end < product.time + self._wait and product.product is not None
        if cut_short and product.order == "unknown":
            reason = (
                "messages with no timestamps came too close together to tell whose the values are;"
                " set the source's serial_comes to first or last"
            )
            return self._account.reject(product.row, reason, {field: product.product})
        if cut_short and product.order is None:
            self._account.warn(
                f'"{field}" changed again before the settling time was over, which was'
                " cut short; lower settling_ms"
            )
        values = [nan] * self._fields.width
        for column, index in enumerate(self._fields.product_of):
            if self._fields.product_fields[index] == field:
                values[column] = self._reading(column, product, serials, interrupted)
        if not any(value == value for value in values):
            reason = "no usable value: no tag of this product's stages has a good value"
            return self._account.reject(product.row, reason, {field: product.product})
        if product.product is not None and product.late:
            self.late.add((product.product, product.time))
        texts = {name: self._text(f"label:{name}", product) for name in self._labels(field)}
        labels = {name: text for name, text in texts.items() if text is not None}
        key = product.product, product.time, self._text("variant", product)
        return self._collector.append(product.row, key, values, labels)

    def _reading(
        self, column: int, product: Settling, serials: History, interrupted: bool
    ) -> float:
        measurement = self._fields.measurements[column]
        history = self._history(f"measurement:{measurement.name}")
        try:
            update = history.of(product, self._wait)
        except Doubtful:
            return self._missing(measurement.name, "the timestamps do not show whose a value is")
        carried = update is None or update.time < product.time
        if carried and product.order == "first" and (late := _following(history, product, serials)):
            update, carried = late, False
        if update is not None and update.value is None and update.is_state:
            return self._missing(
                measurement.name, "its value is unknown since its source broke off"
            )
        if update is None or not isinstance(update.value, float):
            return nan
        if carried and product.product is None:
            return nan
        if interrupted and update.time < product.time - self._wait:
            return self._missing(measurement.name, "the stream broke off while its product settled")
        if measurement.max_age and product.time - update.time > 1e6 * measurement.max_age:
            return self._missing(measurement.name, "the last value is older than max_age")
        return update.value

    def _missing(self, name: str, cause: str) -> float:
        self._account.bad_quality += 1
        self._account.warn(f'"{name}": {cause}; taken as missing')
        return nan

    def _text(self, tag: str, product: Settling) -> str | None:
        with suppress(Doubtful):
            update = self._history(tag).of(product, self._wait)
            if update is not None and isinstance(update.value, str):
                return update.value
        return None

    def _labels(self, field: str) -> list[str]:
        """A stage's own label, such as its machine, says nothing of a product that is elsewhere."""
        line = self._definition
        here: set[str] = set()
        elsewhere: set[str] = set()
        for stage in line.stages if line.labels else ():
            is_here = (stage.product_field or line.product_field) == field
            (here if is_here else elsewhere).update(stage.labels)
        return [name for name in line.labels if name in here or name not in elsewhere]


def _following(history: History, product: Settling, serials: History) -> Update | None:
    """The first update between this serial and the next, however long it was held up."""
    update = history.after(product.time)
    if update is None or update.is_state:
        return None
    between = serials.between(product.era, product.time + 1, update.time)
    return update if all(other.value in (product.product, None) for other in between) else None
