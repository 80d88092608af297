"""Run as a script: writes a MATLAB file's variables, or SciPy's exception, to standard output as a pickle.

It imports nothing of ours, so that it starts quickly.
"""

import pickle
import sys
from pathlib import Path

from scipy.io.matlab import loadmat

if __name__ == "__main__":
    try:
        with Path(sys.argv[1]).open("rb") as stream:
            result = loadmat(stream, simplify_cells=True)
    except Exception as error:
        result = error
    pickle.dump(result, sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)
