"""The steps of an arrival, in order, from its body to its commit."""

import asyncio

from app.log.advancing import chart
from app.log.commit import commit
from app.log.draft import Draft
from app.log.duplicates import new_arrivals
from app.log.jobs import BATCH_BYTES, Outcome, Submission
from app.log.products import StoredProducts
from app.log.reading import read_submissions
from app.settings import Settings
from app.stores.postgres import Driver


class Intake:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._products = StoredProducts()

    async def take_in(
        self, db: Driver, work: dict[Draft, list[Submission]]
    ) -> dict[Draft, list[Outcome]]:
        """One round. Returns an outcome per submission, for the drafts that were stored.

        Each look-up is one query for all the lines, and is skipped if none needs it.
        """
        outcomes = await read_submissions(db, work, self._settings.max_body_bytes)
        new = await new_arrivals(db, outcomes, self._settings.retry_window_seconds)
        await self._products.join(db, [(draft.live, each.arrivals) for draft, each in new.items()])
        for draft, (arrivals, fingerprints) in new.items():
            draft.append(arrivals, fingerprints)
            await chart(db, draft, arrivals, draft.head.position - len(arrivals) + 1)
            if arrivals.values.nbytes > BATCH_BYTES:
                await asyncio.sleep(0)
        return {draft: outcomes[draft] for draft in await commit(db, list(work))}
