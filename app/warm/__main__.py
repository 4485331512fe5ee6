"""Compiles every chart into numba's cache."""

from app.warm import beside, compile_default_charts
from app.warm.samples import chart_other_monitors

with beside(chart_other_monitors) as others:
    compile_default_charts()
raise SystemExit(others.returncode and "the charts other than the default ones did not compile")
