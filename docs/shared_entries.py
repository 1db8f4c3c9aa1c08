"""Keep a docstring's entry for several names, such as ``data, weights``, as one entry in the API pages.

Griffe would repeat the text for each name, and give them all the type and the default of the first.
"""

from itertools import groupby

import griffe


def joined(entries):
    first, *others = entries
    if others:
        first.name = ", ".join(entry.name for entry in entries)
        first.annotation = first.value = None
    return first


class SharedEntries(griffe.Extension):
    def on_object(self, *, obj, **_):
        for section in obj.docstring.parsed if obj.docstring else []:
            if isinstance(section, griffe.DocstringSectionParameters):
                runs = groupby(section.value, lambda entry: entry.description)
                section.value = [joined(list(entries)) for _, entries in runs]
