"""The job "Detect in many images": from a folder or some images to one ranked list."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor

from ..formats.collection import Image, images_in
from ..many.alignment import align
from ..many.entries import new_entries, reviewed_entries
from ..many.listing import crs_of, footprints, ranked, records_of
from ..many.one_image import Choices
from ..many.outputs import JoinedList, ManyOutputs, notes_on_places, tell_of_skipped
from ..many.register import Register
from ..many.searching import Searching
from ..objects.object_list import scratch_store
from ..runtime.blas_threads import single_threaded
from ..runtime.errors import RxError
from ..runtime.monitor import Monitor
from .detect import detect


@single_threaded()
def detect_many(
    given: str | Sequence[Image],
    choices: Choices,
    outputs: ManyOutputs,
    monitor: Monitor,
    executor: Executor | None = None,
) -> JoinedList:
    """Search each image of a folder or a list, and join their objects into one ranked list."""
    images, others = images_in(given, monitor) if isinstance(given, str) else (given, [])
    images = [own for own in dict.fromkeys(images) if own != choices.mask]
    if not images:
        raise RxError("There is no image to search. Choose the folder that holds the images.")
    outputs.staging.protect([*choices.files, *(file for own in images for file in own.files)])
    searching, aligning, registering, joining, listing, writing = monitor.shares(
        [len(images), 0.02 * len(images), 0.02 * len(images), 0.1, 0.1, 0.1 + len(outputs.reports)]
    )
    with outputs.store.opened() as scratch:
        search = Searching(detect, outputs.store, searching, are_chosen=not isinstance(given, str))
        outcome = search.run(images, choices, outputs.scores, scratch, executor)
    tell_of_skipped(outcome, others, monitor)
    searched = outcome.searched
    places, headings = notes_on_places(searched), align(searched, aligning)
    for say, notes in ((monitor.info, places), (monitor.warn, headings)):
        for note in notes:
            say(note)
    # Read only now, as the review may have gone on during the search.
    earlier = outputs.earlier.records()
    with scratch_store(outputs.staging) as store:
        register = Register(store, searched, [choices.area, choices.extent], registering)
        entries = reviewed_entries(earlier, register, searched, joining)
        entries += new_entries(register, choices.settings, joining)
    crs = crs_of(searched, [entry.reviewed for entry in entries if entry.reviewed])
    records = records_of(entries, searched, crs, earlier, listing)
    dates = {own.text("uid"): entry.dates(searched) for own, entry in zip(records, entries)}
    listed = (ranked(records), dates, footprints(searched, crs))
    outputs.write(joined := JoinedList(outcome, places + headings, crs, *listed), writing)
    return joined
