"""The reports' place in the service."""

from app.reports.routes import router
from app.web.features import Feature

feature = Feature(router)
