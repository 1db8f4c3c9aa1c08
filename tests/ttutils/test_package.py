import os
import subprocess
import sys

import numpy as np

from ttutils import interval, isInteger, liesWithin


def test_recorded_cran_values(recorded):
    ours = {
        "liesWithin(-4:4, interval(-3, 3, left = '>'))": liesWithin(range(-4, 5), interval(-3, 3, left=">")),
        "liesWithin(-4:4, interval(-3, 3, right = '<'))": liesWithin(
            range(-4, 5), interval(-3, 3, right="<")
        ),
        "isInteger(list('test', 1, 2, 2.1, TRUE))": isInteger(["test", 1, 2, 2.1, True]),
        "isInteger(c(1, 1 + 1e-9, -3, 1e15))": isInteger(np.array([1, 1 + 1e-9, -3, 1e15])),
        "isInteger(1 + 1e-9, tol = 1e-6)": isInteger(1 + 1e-9, tol=1e-6),
    }
    entries = recorded("cran_eql")["values"]
    theirs = {e["r"]: e["value"] for e in entries if e["r"].startswith(("liesWithin", "isInteger"))}
    assert {call: np.ravel(value).tolist() for call, value in ours.items()} == theirs


def test_fresh_interpreter_without_a_screen(tmp_path):
    code = """
import sys, ttutils
assert not {"eqlpy", "matplotlib", "pandas"} & set(sys.modules)
ttutils.plotAndSave("plot", "line", [1, 2], folder=sys.argv[1])
assert sys.modules["matplotlib.pyplot"].get_fignums() == []
"""
    env = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")}
    if sys.platform != "linux":  # there the screen does not go with the variables
        env["MPLBACKEND"] = "Agg"
    subprocess.run([sys.executable, "-W", "error::UserWarning", "-c", code, tmp_path], env=env, check=True)
    assert sorted(os.listdir(tmp_path)) == ["line.eps", "line.pdf"]
