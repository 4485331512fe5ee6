"""The FDR charts. A line's entries share one model of the line and one diagnosis."""

from collections import Counter
from collections.abc import Sequence
from typing import ClassVar, Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from app.monitoring.monitors.monitor import Brief, Built, MonitorSettings
from app.monitoring.monitors.multistage_report import described
from app.monitoring.schema import Measurement
from charts.baseline import learn_line
from charts.multistage import MultistageChart, Rule, StateSpaceLine
from charts.multistage.detection.cusum_tail import Approximation
from charts.multistage.detection.rule import RuleName


class MultistageSettings(MonitorSettings):
    whole_line: ClassVar[bool] = True

    chart: RuleName
    rule: Literal["signature", "published"] | None = Field(
        None,
        description="How stages are charted and named; signature, unless the chart is multiple-*",
    )
    k: float = Field(0.5, ge=0.1, le=2, description="The CUSUM's reference value")
    p_values: Approximation = "corrected"
    weight: float = Field(
        0.2, ge=0.02, le=0.9, description="The EWMA's weight on the newest product"
    )
    alpha: float | None = Field(
        None, ge=1e-12, lt=1, description="For experts: an FDR chart's level"
    )
    limit: float | None = Field(
        None, gt=0, le=1000, description="For experts: a multiple chart's h"
    )
    _rules: tuple[Rule, ...] = PrivateAttr(())
    _known: StateSpaceLine | None = PrivateAttr(None)

    @model_validator(mode="after")
    def _right_limit(self) -> Self:
        is_fdr = self.chart.startswith("fdr")
        if (self.limit if is_fdr else self.alpha) is not None:
            raise ValueError(
                f"the limit of {self.chart} is given as {'alpha' if is_fdr else 'limit'}"
            )
        return self

    def watches(self, measurements: Sequence[Measurement]) -> list[int]:
        columns = [j for j, each in enumerate(measurements) if each.type == "continuous"]
        if not columns:
            raise ValueError(f"{self.chart} needs a continuous measurement; use bssm for counts")
        return columns

    def as_rule(self) -> Rule:
        return Rule(self.chart, self.alpha or self.limit, self.k, self.p_values, self.weight)

    @classmethod
    def combined(cls, entries: Sequence[Self], known: StateSpaceLine | None) -> Sequence[Self]:
        chosen = {entry.rule for entry in entries} - {None}
        if len(chosen) > 1:
            raise ValueError(
                "monitors: the FDR charts share one diagnosis, so they need the same rule"
            )
        rules = [entry.as_rule() for entry in entries]
        for family, count in Counter(rule.family for rule in rules).items():
            if count > 1:
                raise ValueError(f"monitors: a line can have only one {family} chart")
        unnamed = "signature" if any(rule.is_fdr for rule in rules) else "published"
        monitor = entries[0].model_copy(update={"rule": next(iter(chosen), unnamed)})
        monitor._rules, monitor._known = tuple(rules), known
        return [monitor]

    def learns(self) -> bool:
        return self._known is None

    def build(self, brief: Brief) -> Built:
        rules, published = self._rules or (self.as_rule(),), self.rule == "published"
        if self._known is not None:
            chart = MultistageChart.of(
                self._known, brief.arl0, rules, published=published, seed=brief.seed
            )
            return described(brief, chart, None)
        assert brief.history is not None
        learned = learn_line(
            brief.history, brief.stages, brief.arl0, rules, published=published, seed=brief.seed
        )
        return described(brief, learned.chart, learned)
