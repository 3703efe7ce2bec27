"""The demo's surveys, run without Prefect."""

from support import surveys
from surveywave.demo.business import Retailers
from surveywave.demo.fieldwork import play, write_settings
from surveywave.demo.household import Households
from surveywave.demo.world import WAVES


def build(folder, household=False, waves=WAVES):
    world = Households() if household else Retailers()
    write_settings(folder, world)
    play(folder, world, lambda wave, order: surveys.run(folder, wave, order.until, **order.request), waves)
    return world
