"""Compiles every chart into numba's cache."""

from app.warm import beside, compile_default_charts
from app.warm.samples import chart_line_with_structure, chart_other_monitors

with beside(chart_other_monitors) as others:
    compile_default_charts()
    chart_line_with_structure()
raise SystemExit(others.returncode and "the charts other than the default ones did not compile")
