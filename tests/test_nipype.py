import os
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

import fusion
from fusion import simulate
from tests.helpers import load, rows_of, save, sidecar, write_rows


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


@pytest.fixture
def run_node(tmp_path, monkeypatch):
    """Run a Fuse node in one folder, where Nipype keeps its earlier result. Returns the result."""
    monkeypatch.setenv("NIPYPE_NO_ET", "1")
    from nipype import Node

    from fusion.nipype import Fuse

    def run(files, **inputs):
        interface = Fuse(in_files=[str(tmp_path / file) for file in files], **inputs)
        return Node(interface, "fuse", base_dir=str(tmp_path)).run()

    return run


def test_a_node_runs_again_when_a_file_given_as_a_path_changes(run_node, tmp_path):
    table = write_rows("; ".join(f"i{i},{r},{'ab'[i % 2]}" for i in range(6) for r in "xyz"))
    for label in ("a", "b"):
        write_rows(f"i0,{label}", "known.csv", "item,label")
        result = run_node([table], flags={"known": tmp_path / "known.csv"})
        assert rows_of(result.outputs.out_file)[0][:2] == ["i0", label]


@pytest.mark.parametrize("ending", [".nii", ".hdr"])
def test_a_node_runs_again_only_when_a_listed_image_changes(run_node, ending):
    table = write_rows("; ".join(f"{r},{r}{ending}" for r in "xyz"), header="rater,path")
    start_times = []
    for voxels in (4, 1):
        for rater in "xyz":
            labels = (np.arange(8) < voxels).astype(np.uint8).reshape(2, 2, 2)
            nib.save(nib.Nifti1Image(labels, np.eye(4)), f"{rater}{ending}")
            if ending == ".hdr":  # only the data file shows the change
                os.utime(f"{rater}.hdr", (0, 0))
        for _ in range(2):
            result = run_node([table], out_file="out.nii")
            assert load(result.outputs.out_file).sum() == voxels
            start_times.append(result.runtime.startTime)
    assert start_times[0] == start_times[1] != start_times[2] == start_times[3]


def test_a_node_fuses_a_study_table_into_a_folder(run_node):
    rows = [f"{s},{r},{save(f'{s}{r}.nii.gz', [0, 1, 1])}" for s in "st" for r in "xyz"]
    table = write_rows("; ".join(rows), header="image,rater,path")
    outputs = run_node([table], confidence=True).outputs
    assert load(Path(outputs.out_file, "t.nii.gz")).ravel().tolist() == [0, 1, 1]
    assert Path(outputs.confidence, "s.nii.gz").is_file()
    assert list(sidecar(outputs.sidecar)["images"]) == ["s", "t"]

    Path("ty.nii.gz").write_text("damaged")
    with pytest.raises(RuntimeError, match="1 image failed: t"):
        run_node([table])
