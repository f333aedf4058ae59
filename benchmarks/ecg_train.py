"""Train a model of the ECG analysis. Needs PyTorch and SleepECG.

    python benchmarks/ecg_train.py beats FOLDS/0 --hold-out 0                   # and fold 1
    python benchmarks/ecg_train.py beats FOLDS/2 --resume FOLDS/1/beats.npz --steps 3000
    python benchmarks/ecg_train.py rhythm FOLDS/0 --hold-out 0 --folds FOLDS    # and fold 1
    python benchmarks/ecg_train.py beats dsp/ecg/weights --resume FOLDS/1/beats.npz --steps 6000
    python benchmarks/ecg_train.py rhythm dsp/ecg/weights --folds FOLDS
    python benchmarks/ecg_train.py waves FOLDS/1 --hold-out 1
    python benchmarks/ecg_train.py waves dsp/ecg/weights --resume FOLDS/1/waves.npz

`rhythm` learns from what each fold's beat network reports, so those come first. Fold 2's has seen
all patients; to score that fold too, make its models like the others'.
`ecg_accuracy.py --folds FOLDS` scores each patient with the models that never saw them.
"""

import argparse
import importlib
from pathlib import Path

import numpy as np
import torch
from ecg_training.records import FOLDS


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("model", choices=["beats", "waves", "rhythm"])
    parser.add_argument("folder", type=Path, help="where the weights go")
    parser.add_argument("--hold-out", type=int, choices=range(FOLDS), help="a fold to leave out")
    parser.add_argument("--steps", type=int, help="train for longer or shorter")
    parser.add_argument("--folds", type=Path, help="for `rhythm`: the models of each fold")
    parser.add_argument(
        "--resume", type=Path, help="for `beats` and `waves`: weights to go on from"
    )
    args = parser.parse_args()
    torch.manual_seed(0)
    torch.set_num_threads(1)
    module = importlib.import_module(f"ecg_training.{args.model}")
    inputs = args.folds if args.model == "rhythm" else args.resume
    if args.model == "rhythm" and not args.folds:
        parser.error("`rhythm` needs --folds, with a beat network for each fold")
    weights = module.train(args.hold_out, args.steps or module.STEPS, inputs)
    args.folder.mkdir(parents=True, exist_ok=True)
    np.savez_compressed(args.folder / f"{args.model}.npz", **weights)


if __name__ == "__main__":
    main()
