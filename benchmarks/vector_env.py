"""Steps a second of the vector environment, against the single environment of an older checkout and of this one.

    python benchmarks/vector_env.py OLDER_CHECKOUT [SCENARIO ...]

The targets hold against commit d900295. Whole episodes are timed, reset included, with random actions for all devices.
"""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

import harness
import numpy as np

import cosim

WORLDS = 64
ROUNDS = 3
SCENARIOS = ["microgrid", "ieee69"]
OVERRIDES = {"days": 7}


def steps_per_second(env, episodes):
    """Of one world, in CPU time."""
    actions = np.random.default_rng(0).uniform(-1, 1, (16, *env.action_space.shape)).astype(np.float32)
    worlds = getattr(env, "num_envs", 1)
    steps = 0
    start = time.process_time()
    for seed in range(episodes):
        env.reset(seed=seed)
        has_ended = False
        while not has_ended:
            ended = env.step(actions[steps % len(actions)])[2]
            has_ended = ended if worlds == 1 else ended[0]
            steps += 1
    return steps * worlds / (time.process_time() - start)


def serve(scenario):
    """Time the single environment once for each line of input."""
    env = cosim.make_env(scenario, overrides=OVERRIDES)
    print(Path(cosim.__file__).resolve(), flush=True)
    for _ in sys.stdin:
        print(steps_per_second(env, episodes=3), flush=True)


def compare(checkout, scenario):
    """The three take turns, so that they meet the same load. The best round counts, which leaves out compiling."""
    single = cosim.make_env(scenario, overrides=OVERRIDES)
    vector = cosim.make_vector_env(scenario, WORLDS, overrides=OVERRIDES)
    command = [sys.executable, Path(__file__).resolve(), "--serve", checkout, scenario]
    variables = os.environ | {"PYTHONPATH": str(checkout)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    rounds = []
    with subprocess.Popen(command, env=variables, **pipes) as older:
        if not Path(older.stdout.readline().strip()).is_relative_to(checkout):
            sys.exit(f"cosim could not be imported from {checkout}. Give the top folder of a checkout.")
        for _ in range(ROUNDS):
            print(file=older.stdin, flush=True)
            older_rate = float(older.stdout.readline())
            rounds.append([older_rate, steps_per_second(single, episodes=3), steps_per_second(vector, episodes=1)])
    older_rate, single_rate, vector_rate = np.max(rounds, axis=0)
    print(f"{scenario}, steps a second: older {older_rate:,.0f}, single {single_rate:,.0f}, vector {vector_rate:,.0f}")
    harness.print_ratio(f"  {WORLDS} worlds over the older single environment", vector_rate / older_rate, 10)
    harness.print_ratio("  single environment over the older one", single_rate / older_rate, 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path, help="the folder of the older checkout")
    parser.add_argument("scenarios", nargs="*", default=SCENARIOS)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        serve(arguments.scenarios[0])
    else:
        harness.print_machine()
        for name in arguments.scenarios:
            compare(arguments.checkout.resolve(), name)
