from pathlib import Path

import pytest

import fusion
from fusion import simulate


def test_a_workflow_fuses_and_scores_each_subject(tmp_path, monkeypatch):
    monkeypatch.setenv("NIPYPE_NO_ET", "1")  # or it looks for a newer version online
    from nipype import MapNode, Workflow

    from fusion.nipype import Fuse, Score

    subjects = [
        [str(path) for path in simulate.volumes(shape=(14, 14, 8), seed=n).save(tmp_path / f"s{n}")]
        for n in range(2)
    ]
    fuse = MapNode(
        Fuse(method="staple", options={"max_iter": 200}, confidence=True), ["in_files"], "fuse"
    )
    fuse.inputs.in_files = [files[1:] for files in subjects]
    score = MapNode(Score(evaluator="jaccard"), ["in_file", "truth"], "score")
    score.inputs.truth = [files[0] for files in subjects]
    workflow = Workflow("fusion", base_dir=str(tmp_path))
    workflow.connect(fuse, "out_file", score, "in_file")
    outputs = {node.name: node.result.outputs for node in workflow.run().nodes}
    expected = [fusion.score(fusion.fuse(f[1:], "staple"), f[0], "jaccard").value for f in subjects]
    assert outputs["score"].value == pytest.approx(expected)
    assert all(Path(path).is_file() for path in outputs["fuse"].out_file)
