"""Prints the solver's errors against Ciw simulations and against exact MVA."""

import argparse

from benchmarks.accuracy import against_mva, against_simulation, cases

parser = argparse.ArgumentParser("python -m benchmarks.accuracy", description=__doc__)
parser.add_argument("--simulate", action="store_true", help="simulate every case afresh: about 15 minutes")
parser.add_argument("--cases", action="store_true", help="print the errors of each case too")
options = parser.parse_args()

cases.update(afresh=options.simulate)
found = [each for case in cases.cases() for each in against_simulation.compare(case)]
if options.cases:
    print(against_simulation.details(found))
print(*against_simulation.summary(found), against_mva.summary(), sep="\n")
