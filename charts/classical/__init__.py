"""Shewhart's control charts and Nelson's rules, as the textbooks have them."""

from charts.classical.chart import ClassicalChart
from charts.classical.limits import ControlLimits
from charts.classical.rules import broken_rules
from charts.classical.samples import Samples

__all__ = ["ClassicalChart", "ControlLimits", "Samples", "broken_rules"]
