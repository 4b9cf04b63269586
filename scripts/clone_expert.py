"""Record the play of `expert` as a Minari data set, and clone it with a small network.

This is an example to copy and change. It needs PyTorch and Minari:

    pip install ".[rl]" "minari[create,hdf5]"

The expert plays the training drives with `Discrete` actions. The clone sees only the latest
observation, and learns to predict the expert's action. Both are then scored on the validation
drives. Minari keeps the data set in ~/.minari, or in the folder that MINARI_DATASETS_PATH names.
"""

import argparse
from collections.abc import Callable

import gymnasium
import minari
import numpy as np
import torch

import agents
from beam_env.wrappers import PlainEnv

WIDTH, BATCH = 128, 256


def record(env_id: str, episodes: int, dataset_id: str) -> None:
    """Store the expert's episodes under a new Minari id."""
    env = gymnasium.make(env_id, action="discrete")
    expert = agents.make("expert", env)
    collector = minari.DataCollector(PlainEnv(env))
    for episode in range(episodes):
        observation, _ = collector.reset(seed=episode)
        expert.reset()
        truncated = False
        while not truncated:
            observation, _, _, truncated, _ = collector.step(expert.act(observation))
    collector.create_dataset(dataset_id, algorithm_name="expert", description=f"{env_id}, expert")
    collector.close()


def clone(dataset: minari.MinariDataset, epochs: int) -> Callable[[np.ndarray], int]:
    """Fit a classifier to the data set's actions, and return it as a policy."""
    episodes = list(dataset)
    # An episode has one observation more than it has actions.
    observations = torch.as_tensor(np.concatenate([each.observations[:-1] for each in episodes]))
    actions = torch.as_tensor(np.concatenate([each.actions for each in episodes]))
    torch.manual_seed(0)
    network = torch.nn.Sequential(
        torch.nn.Linear(observations.shape[1], WIDTH),
        torch.nn.ReLU(),
        torch.nn.Linear(WIDTH, WIDTH),
        torch.nn.ReLU(),
        torch.nn.Linear(WIDTH, int(dataset.action_space.n)),
    )
    optimizer = torch.optim.Adam(network.parameters(), lr=2e-3)
    for _ in range(epochs):
        for batch in torch.randperm(len(actions)).split(BATCH):
            loss = torch.nn.functional.cross_entropy(network(observations[batch]), actions[batch])
            optimizer.zero_grad()
            loss.backward()
            optimizer.step()
    return lambda observation: int(network(torch.as_tensor(observation)).argmax())


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names = ["Drives", "Narrow", "Selection", "Handset", "Priced"]
    parser.add_argument("--env", choices=names, default="Drives", help="an EndToEnd/ env's name")
    parser.add_argument("--episodes", type=int, default=200, help="how many to record")
    parser.add_argument("--epochs", type=int, default=20, help="passes over the data set")
    parser.add_argument("--validate", type=int, default=48, help="how many episodes to score")
    options = parser.parse_args(arguments)
    if min(options.episodes, options.epochs, options.validate) < 1:
        parser.error("--episodes, --epochs and --validate must be at least 1")
    env_id = f"beam_env:EndToEnd/{options.env}-v0"
    dataset_id = f"beam-env/{options.env.lower()}/expert-{options.episodes}-v0"

    if dataset_id not in minari.list_local_datasets():
        record(env_id, options.episodes, dataset_id)
    dataset = minari.load_dataset(dataset_id)
    print(f"The data set {dataset_id} has {dataset.total_steps:,} steps")
    policy = clone(dataset, options.epochs)

    env = gymnasium.make(env_id, action="discrete", rays="validation")
    players = {"clone": agents.EndToEndAgent(env, policy), "expert": "expert"}
    print(agents.evaluate(players, env, episodes=options.validate, jobs=1))


if __name__ == "__main__":
    main()
