"""The problems on which bayesqq and its peers are compared."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import bayesqq as qq

SPLITS = {"suzuki_case1": 5, "suzuki_case2": 5, "direct_arylation": 3}


@dataclass(frozen=True)
class Problem:
    train: pd.DataFrame
    test: pd.DataFrame
    response: str
    qualitative: list[str]
    quantitative: list[str]
    is_noisy: bool

    def model(self) -> qq.Model:
        roles = {"qualitative": self.qualitative, "quantitative": self.quantitative}
        return qq.Model(self.train, self.response, noise="estimate" if self.is_noisy else "auto", **roles)

    def arrays(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[int]]:
        """Training rows, their response, test rows and the numbers of levels. Rows are unit inputs, then codes."""
        both = pd.concat([self.train, self.test])
        x = both[self.quantitative].to_numpy(dtype=float)
        codes = np.column_stack([pd.factorize(both[name], sort=True)[0] for name in self.qualitative])
        rows = np.hstack([(x - x.min(axis=0)) / np.ptp(x, axis=0), codes])
        n = len(self.train)
        return rows[:n], self.train[self.response].to_numpy(dtype=float), rows[n:], (codes.max(axis=0) + 1).tolist()


def problem(name: str, repeat: int, data: Path | None) -> Problem:
    """A function of `qq.examples` on one design, or one split of a measured table in the folder `data`.

    A Suzuki table's first five splits are the folds of its rows in order, and each further five are of a shuffle.
    """
    if name not in SPLITS:
        example = getattr(qq.examples, name)(seed=repeat)
        return Problem(example.train, example.test, "y", example.qualitative, example.quantitative, False)
    table = pd.read_csv(Path(data or ".") / f"{name}.csv")
    if name == "direct_arylation":
        rows = np.random.default_rng(0).permutation(len(table))[173 * repeat : 173 * (repeat + 1)]
        roles = ["base", "ligand", "solvent"], ["concentration", "temperature"]
        return Problem(table.iloc[rows], table.drop(rows), "yield", *roles, True)
    shuffle, fold = divmod(repeat, 5)
    is_test = (np.random.default_rng(shuffle).permutation if shuffle else np.arange)(len(table)) % 5 == fold
    return Problem(
        table[~is_test], table[is_test], "yld", ["catalyst"], ["t_res", "temperature", "catalyst_loading"], True
    )
