"""Multistage FDR charts (Li and Tsung 2009), and a diagnosis by fault signatures."""

from charts.multistage.chart import MultistageChart
from charts.multistage.detection.cusum_tail import cusum_p_values
from charts.multistage.detection.rule import Rule
from charts.multistage.detection.step_up import benjamini_hochberg, benjamini_yekutieli, two_stage
from charts.multistage.model.state_space import StageModel, StateSpaceLine

__all__ = [
    "MultistageChart",
    "Rule",
    "StageModel",
    "StateSpaceLine",
    "benjamini_hochberg",
    "benjamini_yekutieli",
    "cusum_p_values",
    "two_stage",
]
