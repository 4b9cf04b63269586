"""scripts/clone_expert.py, against Minari itself."""

import numpy as np
import pytest

pytest.importorskip("minari")
pytest.importorskip("torch")

import clone_expert
import minari


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::UserWarning")  # Minari asks for an author and a link
def test_the_data_set_replays_and_its_clone_learns_it(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    arguments = ["--episodes", "2", "--epochs", "1", "--validate", "2"]
    for _ in range(2):  # the second run finds the data set
        clone_expert.main(arguments)
        assert "clone" in capsys.readouterr().out
    dataset = minari.load_dataset("beam-env/drives/expert-2-v0")
    episode, env = dataset[1], dataset.recover_environment()
    seen = [env.reset(seed=1)[0], *(env.step(action)[0] for action in episode.actions)]
    np.testing.assert_array_equal(seen, episode.observations)
    policy = clone_expert.clone(dataset, epochs=150)
    assert np.mean([policy(each) for each in seen[:-1]] == episode.actions) > 0.9
