"""The compiled steps on a stretch, behind one entry point."""

from __future__ import annotations

from ....compiled.kernels import Written, kernel
from .cancelling import settle_chirp
from .cleaning import clean_air
from .finding import read_best
from .guiding import listen_beside, search_pairs
from .hearing import FLAT_TERMS, hear_copies
from .peeling import Work, admit_chirp, keep_if_strong, peel_stretch, refit_if_stale
from .placed import OPEN, cancelled_window, put_chirp_back, take_vacancy, vacate
from .spreading import read_spread

BEGIN, RENEW, PEEL, GUIDE = range(4)
_QUIETER = 0.5  # share of the noise, at which a channel is worth reading again


@kernel
def take_free_step(step: int, level: float, tries: int, work: Written[Work]) -> int:
    """Returns how many chirps it found or read again.

    BEGIN: clean new samples.
    RENEW: put back the open chirps that are doubted or have one copy, and clean again.
    PEEL: the windows above `level`.
    GUIDE: do what each open chirp's neighbours ask, in noise of that `level`.
    """
    placed, found = work.placed, 0
    if step == PEEL:
        found = peel_stretch(level, tries, work)
    for index in range(placed.counts[1]):
        chirp = placed.chirps[index]
        if step == RENEW and chirp.status == OPEN and (chirp.copies == 1 or chirp.is_doubted):
            vacate(index, placed, work.air)
        if step == GUIDE and chirp.status == OPEN:
            found += read_again(index, work)
        for side in range(2 * (step == GUIDE)):
            if chirp.status == OPEN and chirp.lacks[side]:
                found += follow_device(index, 2 * side - 1, level, tries, work)
    if step < PEEL:
        clean_air(step == BEGIN, work.cleaning, work.air)
    for index in range(placed.counts[1]):
        refit_if_stale(index, work)
    return found


@kernel
def follow_device(index: int, direction: int, noise: float, tries: int, work: Written[Work]) -> int:
    """From sub-block to sub-block, while the guided search finds its chirps. Returns how many."""
    air, placed, finding, fitting = work.air, work.placed, work.finding, work.fitting
    if not keep_if_strong(index, settle_chirp(index, placed, air, fitting), work):
        return 0
    for found in range(work.needs.sub_blocks - 1):
        known, first = placed.chirps[index], cancelled_window(air, placed, index)
        listen_beside(air, known, first, direction, noise, work.guiding, finding, fitting)
        place = search_pairs(work.spreading.model, tries, work.needs.guided, work.guiding, finding)
        if place < 0 or not placed.counts[0]:
            return found
        index = take_vacancy(placed)
        chirp = placed.chirps[index]
        read_best(True, chirp, finding, fitting)
        chirp.time = known.time + direction * (place + 1) * air.symbol
        chirp.cfo, chirp.margin, chirp.is_held = known.cfo, known.margin, True
        if not admit_chirp(index, work):
            return found
    return work.needs.sub_blocks - 1


@kernel
def read_again(index: int, work: Written[Work]) -> bool:
    """Over multipath if its channel is not flat, or else at its neighbour's time, where asked."""
    air, placed, chirp, fitting = work.air, work.placed, work.placed.chirps[index], work.fitting
    last = chirp.copies - 1
    noise = min(chirp.noise[0], chirp.noise[last])
    if max(chirp.terms[0], chirp.terms[last]) <= FLAT_TERMS:
        if not chirp.shift:
            return False
        chirp.is_held = False
    elif chirp.is_refused and (not chirp.read_level or noise < _QUIETER * chirp.read_level):
        put_chirp_back(index, placed, air)
        hear_copies(air, chirp, fitting.heard, fitting.window)
        spreading = work.spreading if last else work.spreading_alone
        read_spread(air, work.needs.slots, fitting.heard, chirp, spreading)
        chirp.read_level = noise
    else:
        chirp.shift = 0.0
        return False
    return admit_chirp(index, work)
