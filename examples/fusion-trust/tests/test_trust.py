from pathlib import Path

from fusion_trust import Ballots, Trust, WorstDice

from fusion import testing


def test_conformance():
    testing.check_fuser(Trust())
    testing.check_evaluator(WorstDice())
    testing.check_reader(Ballots(), [Path(__file__).with_name("pets.ballots.toml")])
