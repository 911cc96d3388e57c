"""What is stored with every run: the cell, the configuration, the instruments, the software."""

from importlib.metadata import version

from profiles import Profile
from rig.campaign.plan import Test
from rig.campaign.subject import Subject


def run_header(subject: Subject, test: Test, profile: Profile) -> None:
    campaign, kit, progress = subject.campaign, subject.kit, subject.progress
    cell, truth, batch = campaign.cell, progress.truth, subject.recorder.batch
    origin = "fitted" if progress.fitted_model else "file" if campaign.model else "generic"
    batch.cell = {
        "serial": campaign.serials[kit.name],
        "simulated": kit.simulated,
        "type": cell.name,
        "chemistry": cell.chemistry,
        "rated_capacity_ah": cell.capacity_ah,
    }
    batch.model = (subject.model_id, subject.model_json)
    batch.run |= {
        "name": test.name,
        "profile": test.profile_name,
        "temperature_c": test.temperature_c,
        "simulated": kit.simulated,
        "started_at": subject.station.clock.utc(),
        "rate_hz": campaign.file.rate_hz,
        "model_id": subject.model_id,
        # A prepared run starts from a new anchor, which leaves nothing unseen.
        "unseen_ah": None if test.table.prepare else truth.unseen_ah or None,
        "setup": {
            "software": version("cellrig"),
            "instruments": kit.describe(),
            "channel": campaign.bench.channels[kit.name].model_dump(mode="json"),
            "cell": cell.model_dump(mode="json"),
            "test": test.table.model_dump(mode="json", exclude_unset=True),
            "profile": {
                "name": profile.name,
                "source": profile.source,
                "parameters": dict(profile.parameters),
            },
            "estimators": campaign.estimators if test.estimated else {},
            "scenario": campaign.file.scenario.model_dump(),
            "rated_capacity_ah": cell.capacity_ah,
            "model": origin,
            "truth": {
                "capacity_ah": truth.capacity_ah,
                "energy_wh": truth.energy_wh,
                "measured": truth.measured,
            },
        },
    }
