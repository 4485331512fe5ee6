"""The reports' place in the service."""

from fastapi import APIRouter

from app.reports import routes, stretches
from app.web.features import Feature

router = APIRouter()
router.include_router(routes.router)
router.include_router(stretches.router)

feature = Feature(router)
