"""Write data/simulated_costs.csv: lognormal costs whose variance is 40 times the power 1.5 of their mean."""

from pathlib import Path

import numpy as np
import pandas as pd


def costs() -> pd.DataFrame:
    rng, n = np.random.default_rng(0), 2000
    age, care = rng.integers(20, 90, n), rng.choice(3, n, p=[0.5, 0.3, 0.2])
    mean = np.exp(5.5 + 0.02 * age + np.array([0, 0.8, 1.8])[care])
    spread = np.log1p(40 * mean**1.5 / mean**2)
    cost = mean * rng.lognormal(-spread / 2, np.sqrt(spread))
    return pd.DataFrame(
        {"age": age, "care": np.array(["clinic", "day", "ward"])[care], "cost": cost.round(2)}
    )


if __name__ == "__main__":
    costs().to_csv(Path(__file__).parents[1] / "data" / "simulated_costs.csv", index=False)
