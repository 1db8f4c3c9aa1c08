"""The published results, recomputed through the public interface and judged against the printed values.

``eqlpy replicate`` runs the checks, and exits with 1 if one fails and with 2 for a bad option. With ``--full
--n-jobs -1`` it takes about two minutes on two AMD EPYC cores. No result depends on the number of workers. A check
has failed if a value misses what it must match, or if its fit stopped with an error.

With ``--json``, the object has ``format_version``, ``full``, ``warnings``, ``checks``, and ``counts`` by verdict.
In a check, several values make a list, and no value makes null. Its fields are:

- ``source``, ``quantity`` and ``labels`` give the work and place, what is compared, and the name of each value.
- ``published``, ``computed`` and ``right`` are numbers, or text for a list of cases or for a bound such as
  ``"<2.2e-16"``.
- ``std_error`` is the Monte Carlo error of ``computed``.
- ``verdict`` and ``reason`` are the verdict and its notes.
- ``checked`` is false for a result without data. Its verdict is ``not reproducible``, and ``counts`` leaves it out.

To add a published value, put it in ``published.toml``, whose head explains the fields. Write it with all its
printed digits, since they set the precision, and name the recipe in `run` that computes it. The tests perturb each
computed value and see its check fail. They take simulated values from a recording, which ``python -m
tests.replicate.simulated`` renews.
"""
