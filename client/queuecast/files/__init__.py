"""Reading and writing the files that people have: models as YAML, JSON or JMVA, and tables of observations.

Only `queuecast.load` and `queuecast.ModelFileError` are public. The rest of this package serves the `queuecast`
command, and may change in any release.

A model goes bytes → `text` → a `tree` with lines → `messages`, or bytes → `text` → `xml_tree` → `jmva`. The readers
check form only. Meaning is the solver's to check, and `ModelFile.place_of` finds the line for what it objects to.
"""
