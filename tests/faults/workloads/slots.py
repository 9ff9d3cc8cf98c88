"""Three loops of `lamport-site run --slots` share two slots."""

from checkers import SLOTS

from .sites import Sites


class Slots(Sites):
    lock = "licence"
    has_clocks = True

    async def start(self):
        for number in range(1, SLOTS + 2):
            actor, flags = await self.site(f"tenant{number}")
            self.drive(self.hold_again_and_again(actor, [*flags, "--slots", SLOTS], "share"))
        await self.let_meet(SLOTS)
