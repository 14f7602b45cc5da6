"""The network on a bad day in the laboratory. With the same seed, its clean twin is `network`."""

from dataclasses import asdict, replace

from bids_app.simulate.artefacts import Damage, blinks, heartbeat
from bids_app.simulate.scenario import Activity, Take
from bids_app.simulate.scenarios import basic

DAMAGE = Damage(
    dead=(20, 151),
    noisy=(63, 200, 244),
    dropouts=(0.2, 0.8),
    jumps=((35, 0.3), (110, 0.72)),
    bursts=(0.1, 0.55),
)


def spoilt_network(take: Take) -> Activity:
    """The first two of every four participants have EOG and ECG channels."""
    # The network draws its random numbers first, so that it is the twin's, sample for sample.
    brain = basic.network(take)
    (eyes, eog), (heart, ecg) = blinks(take), heartbeat(take)
    wired = take.participant % 4 < 2
    return Activity(
        [*brain.sources, *eyes, *heart],
        eog=eog if wired else None,
        ecg=ecg if wired else None,
        truth={**brain.truth, "Damage": asdict(DAMAGE)},
    )


SCENARIOS = {
    "spoilt": replace(
        basic.SCENARIOS["network"],
        activity=spoilt_network,
        description="The network, with bad channels, dropouts, jumps, bursts, mains, blinks and a heartbeat.",
        participants=4,
        spoil=DAMAGE,
    )
}
