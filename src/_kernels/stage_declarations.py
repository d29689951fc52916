"""Copy .pxd files to FOLDER/_kernels, where ``cimport erpfast._kernels.x`` finds them."""

import shutil
import sys
from pathlib import Path

if __name__ == "__main__":
    package, *declarations = map(Path, sys.argv[1:])
    (package / "_kernels").mkdir(parents=True, exist_ok=True)
    for folder in (package, package / "_kernels"):
        (folder / "__init__.pxd").touch()
    for declaration in declarations:
        shutil.copy(declaration, package / "_kernels")
    package.touch()  # the build takes the folder's date for that of its contents
