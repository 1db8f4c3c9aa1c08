"""An unbalanced table with every kind of variable."""

import numpy as np
import pandas as pd


def _table(n=150):
    random = np.random.RandomState(3)
    d = pd.DataFrame(
        {
            "a": random.choice(["A", "B", "C"], n, p=[0.45, 0.35, 0.2]),
            "b": random.choice(["u", "v-1"], n, p=[0.6, 0.4]),
            "o": pd.Categorical(
                random.choice(["lo", "mid", "hi", "top"], n), ["lo", "mid", "hi", "top"], True
            ),
            "k": random.choice([1, 2, 4], n),
            "l": random.rand(n) > 0.4,
            "z": random.binomial(1, 0.3, n),
            "x": random.uniform(1, 5, n),
            "u": random.normal(size=n),
            "t": random.uniform(1, 3, n),
            "w": random.randint(1, 4, n),
            "n": random.randint(4, 15, n),
        }
    )
    eta = 0.3 * (d.a == "B") - 0.25 * (d.b == "u") + 0.15 * d.x + 0.2 * d.u
    d["y"], d["c"] = random.gamma(8, np.exp(eta)), random.poisson(random.gamma(6, d.t * np.exp(eta) / 2))
    d["s"], d["p"] = random.binomial(d.n, 1 / (1 + np.exp(0.5 - eta))), random.beta(6 * np.exp(eta), 9)
    d["g"] = np.where(d.a == "C", "C1", d.a + random.choice(["1", "2"], n))  # nested in a
    d["gappy"], d["w0"] = d.u.mask(np.arange(n) % 11 == 0), d.w * (np.arange(n) % 9 > 0)
    d["twice"], d["full"] = 2 * d.x, (d.a != "A") | (d.b != "u")  # the subset `full` has an empty cell
    return d


D = _table()
