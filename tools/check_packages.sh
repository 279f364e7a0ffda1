#!/usr/bin/env bash
# Runs the README's first example from the wheel, the sdist and git, each in a clean environment
# outside the checkout and with no compiler on the PATH. It builds psrk three times.
set -euo pipefail
source=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone -q "$source" clone
awk '/^```python/ {inside = 1; next} inside && /^```/ {exit} inside' clone/README.md > example.py
echo 'assert sol.backend == "jit" and 3e-14 < -sol.invariants["H"].drift < 5e-14' >> example.py

"${PYTHON:-python3}" -m venv builder
builder/bin/pip install -q build
builder/bin/python -m build --outdir dist clone > build.log

for package in dist/*.whl dist/*.tar.gz "git+file://$scratch/clone"; do
  echo "== $package"
  "${PYTHON:-python3}" -m venv --clear user
  time user/bin/pip install -q --no-cache-dir "$package"
  PATH=$scratch/user/bin python example.py
  PATH=$scratch/user/bin psrk --version
done
