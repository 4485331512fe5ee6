"""The console's place in the service."""

from fastapi import APIRouter

from app.console import editing, pages, routes
from app.web.features import Feature

router = APIRouter()
router.include_router(editing.router)
router.include_router(pages.router)
router.include_router(routes.router)

feature = Feature(router)
